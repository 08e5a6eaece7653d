<?php
$metadata['${idp}'] = [
    'host' => '__DEFAULT__',
    'auth' => 'people',
    'privatekey' => '${key}',
    'certificate' => '${certificate}',
];
