<?php
$config = [
    'people' => [
        'exampleauth:UserPass',
        'user:${password}' => [
            'uid' => 'user',
            'mail' => 'user@example.org',
            'givenName' => 'Ada',
            'sn' => 'Number',
            'memberOf' => ['staff', 'dev'],
        ],
    ],
];
