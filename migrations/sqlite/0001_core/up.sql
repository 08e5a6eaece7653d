-- Times are milliseconds since 1970.

-- The server's own secrets, sealed under the master key.
CREATE TABLE secrets (
    name TEXT NOT NULL PRIMARY KEY,
    sealed BLOB NOT NULL
);

CREATE TABLE signing_keys (
    id TEXT NOT NULL PRIMARY KEY,
    certificate TEXT NOT NULL,
    sealed_key BLOB NOT NULL,
    is_default BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX signing_keys_one_default ON signing_keys (is_default) WHERE is_default;

CREATE TABLE users (
    id TEXT NOT NULL PRIMARY KEY,
    username TEXT NOT NULL,
    email TEXT,
    password_hash TEXT,
    enabled BOOLEAN NOT NULL,
    admin BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

-- Each user's username, email and id, case-folded: its key keeps them apart across all three.
CREATE TABLE user_identifiers (
    folded TEXT NOT NULL PRIMARY KEY,
    field TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE
) WITHOUT ROWID;
CREATE INDEX user_identifiers_by_user ON user_identifiers (user_id);

CREATE TABLE roles (
    name TEXT NOT NULL PRIMARY KEY
);

CREATE TABLE user_roles (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    role TEXT NOT NULL REFERENCES roles ON DELETE CASCADE,
    PRIMARY KEY (user_id, role)
) WITHOUT ROWID;
CREATE INDEX user_roles_by_role ON user_roles (role);

CREATE TABLE profile_properties (
    key TEXT NOT NULL PRIMARY KEY,
    label TEXT NOT NULL,
    claim_name TEXT
);
INSERT INTO profile_properties (key, label, claim_name) VALUES
    ('first_name', 'First name', 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname'),
    ('last_name', 'Last name', 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/surname');

-- `digest` is of the case-folded value, which can be too long for an index.
CREATE TABLE profile_values (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    key TEXT NOT NULL REFERENCES profile_properties ON DELETE CASCADE,
    place INTEGER NOT NULL,
    value TEXT NOT NULL,
    digest BIGINT NOT NULL,
    PRIMARY KEY (user_id, key, place)
) WITHOUT ROWID;
CREATE INDEX profile_values_by_value ON profile_values (key, digest);

-- A whole user in one row, so that a sign-in reads it in one statement.
CREATE VIEW user_details AS
SELECT u.id, u.username, u.email, u.enabled, u.admin,
    (SELECT json_group_array(r.role) FROM user_roles r WHERE r.user_id = u.id) AS roles,
    (SELECT json_group_array(json_array(v.key, v.place, v.value, p.claim_name))
        FROM profile_values v JOIN profile_properties p ON p.key = v.key
        WHERE v.user_id = u.id) AS profile
FROM users u;

-- `sp` and `settings` are JSON.
CREATE TABLE apps (
    id TEXT NOT NULL PRIMARY KEY,
    entity_id TEXT NOT NULL UNIQUE,
    title TEXT NOT NULL,
    enabled BOOLEAN NOT NULL,
    sp TEXT NOT NULL,
    settings TEXT NOT NULL,
    sha1_seen_at BIGINT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

CREATE TABLE sessions (
    id TEXT NOT NULL PRIMARY KEY,
    token_hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    authenticated_at BIGINT NOT NULL,
    last_seen_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    ends_at BIGINT NOT NULL,
    address TEXT NOT NULL,
    user_agent TEXT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

-- Each NameID that an app was given in a session.
CREATE TABLE participants (
    session_id TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    name_id TEXT NOT NULL,
    name_id_format TEXT NOT NULL,
    session_index TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (session_id, app_id, name_id, name_id_format)
) WITHOUT ROWID;
CREATE INDEX participants_by_name ON participants (app_id, name_id);

-- `request` and `attempt` are JSON.
CREATE TABLE pending_sign_ins (
    token_hash TEXT NOT NULL PRIMARY KEY,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    network TEXT NOT NULL,
    answered_session_id TEXT,
    expires_at BIGINT NOT NULL,
    request TEXT NOT NULL,
    attempt TEXT NOT NULL
);
CREATE INDEX pending_sign_ins_by_network ON pending_sign_ins (network, expires_at);
CREATE INDEX pending_sign_ins_by_expiry ON pending_sign_ins (expires_at);

-- An artifact that holds an assertion goes when its session does.
CREATE TABLE artifacts (
    token_hash TEXT NOT NULL PRIMARY KEY,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    session_id TEXT REFERENCES sessions ON DELETE CASCADE,
    reference TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed_message BLOB NOT NULL
);
CREATE INDEX artifacts_by_session ON artifacts (session_id);
CREATE INDEX artifacts_by_expiry ON artifacts (expires_at);

CREATE TABLE throttles (
    key TEXT NOT NULL PRIMARY KEY,
    failures INTEGER NOT NULL,
    expires_at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

-- Events outlive their app and their user. `detail` is JSON.
CREATE TABLE events (
    id INTEGER NOT NULL PRIMARY KEY,
    reference TEXT NOT NULL,
    at BIGINT NOT NULL,
    kind TEXT NOT NULL,
    outcome TEXT NOT NULL,
    code TEXT NOT NULL,
    app_id TEXT,
    user_id TEXT,
    username TEXT,
    address TEXT NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX events_by_reference ON events (reference);
CREATE INDEX events_by_time ON events (at);

CREATE TABLE tasks (
    name TEXT NOT NULL PRIMARY KEY,
    enabled BOOLEAN NOT NULL,
    interval_minutes INTEGER NOT NULL,
    history INTEGER NOT NULL,
    last_started_at BIGINT NOT NULL
);
INSERT INTO tasks (name, enabled, interval_minutes, history, last_started_at) VALUES
    ('cleanup-tokens', TRUE, 120, 10, 0);

CREATE TABLE task_runs (
    id INTEGER NOT NULL PRIMARY KEY,
    task TEXT NOT NULL REFERENCES tasks ON DELETE CASCADE,
    started_at BIGINT NOT NULL,
    duration_ms BIGINT NOT NULL,
    succeeded BOOLEAN NOT NULL,
    summary TEXT NOT NULL
);
