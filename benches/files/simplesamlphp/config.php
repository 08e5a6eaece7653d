<?php
$config = [
    'baseurlpath' => 'http://127.0.0.1:${port}/',
    'enable.saml20-idp' => true,
    'module.enable' => ['core' => true, 'saml' => true, 'exampleauth' => true],
    'metadatadir' => '${folder}',
    'tempdir' => '${folder}',
    'store.type' => 'phpsession',
    'session.phpsession.savepath' => '${folder}',
    'session.cookie.secure' => false,
    'logging.handler' => 'errorlog',
    'logging.level' => SimpleSAML\Logger::ERR,
    'secretsalt' => '${password}',
    'admin.checkforupdates' => false,
    'timezone' => 'UTC',
];
