-- Times are milliseconds since 1970.

-- The server's own secrets, sealed under the master key.
CREATE TABLE secrets (
    name TEXT NOT NULL PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- The default key is the one with the latest `default_from` that has passed.
CREATE TABLE signing_keys (
    name TEXT NOT NULL PRIMARY KEY,
    fingerprint TEXT NOT NULL UNIQUE,
    certificate TEXT NOT NULL,
    sealed_key BYTEA NOT NULL,
    published_at BIGINT,
    default_from BIGINT,
    created_at BIGINT NOT NULL
);

-- `listing` is the case-folded username, email, names and id: what the list is sorted and searched by.
CREATE TABLE users (
    id TEXT NOT NULL PRIMARY KEY,
    username TEXT NOT NULL,
    email TEXT,
    password_hash TEXT,
    enabled BOOLEAN NOT NULL,
    admin BOOLEAN NOT NULL,
    listing TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX users_by_listing ON users (listing, id);
CREATE INDEX users_who_administer ON users (enabled) WHERE admin;

-- Each user's username, email and id, case-folded: its key keeps them apart across all three.
CREATE TABLE user_identifiers (
    folded TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    field TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE
);
CREATE INDEX user_identifiers_by_user ON user_identifiers (user_id);

CREATE TABLE roles (
    name TEXT NOT NULL PRIMARY KEY
);

CREATE TABLE user_roles (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    role TEXT NOT NULL REFERENCES roles ON DELETE CASCADE,
    PRIMARY KEY (user_id, role)
);
CREATE INDEX user_roles_by_role ON user_roles (role);

CREATE TABLE profile_properties (
    key TEXT NOT NULL PRIMARY KEY,
    label TEXT NOT NULL,
    claim_name TEXT,
    multiple BOOLEAN NOT NULL DEFAULT FALSE,
    owner_editable BOOLEAN NOT NULL DEFAULT FALSE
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
);
CREATE INDEX profile_values_by_value ON profile_values (key, digest);

-- A whole user in one row, so that a sign-in reads it in one statement.
CREATE VIEW user_details AS
SELECT u.id, u.username, u.email, u.enabled, u.admin,
    (SELECT json_agg(r.role)::text FROM user_roles r WHERE r.user_id = u.id) AS roles,
    (SELECT json_agg(json_build_array(v.key, v.place, v.value, p.claim_name))::text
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
    certificates_expire_at BIGINT,
    metadata_fetched_at BIGINT,
    provisions BOOLEAN NOT NULL DEFAULT FALSE,
    provisioning_held_until BIGINT NOT NULL DEFAULT 0,
    provisioning_paused_until BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

CREATE TABLE sessions (
    id TEXT NOT NULL PRIMARY KEY,
    token_hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    method TEXT NOT NULL,
    authenticated_at BIGINT NOT NULL,
    last_seen_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    ends_at BIGINT NOT NULL,
    address TEXT NOT NULL,
    user_agent TEXT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);
CREATE INDEX sessions_by_end ON sessions (ends_at);

-- Each NameID that an app was given in a session.
CREATE TABLE participants (
    session_id TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    name_id TEXT NOT NULL,
    name_id_format TEXT NOT NULL,
    session_index TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (session_id, app_id, name_id, name_id_format)
);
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
    sealed_message BYTEA NOT NULL
);
CREATE INDEX artifacts_by_session ON artifacts (session_id);
CREATE INDEX artifacts_by_expiry ON artifacts (expires_at);

CREATE TABLE throttles (
    key TEXT NOT NULL PRIMARY KEY,
    failures INTEGER NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

-- Events outlive their app and their user. `detail` is JSON. Anyone can cause an `anonymous` one.
CREATE TABLE events (
    id BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
    reference TEXT NOT NULL,
    at BIGINT NOT NULL,
    kind TEXT NOT NULL,
    outcome TEXT NOT NULL,
    code TEXT NOT NULL,
    app_id TEXT,
    user_id TEXT,
    username TEXT,
    address TEXT NOT NULL,
    anonymous BOOLEAN NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX events_by_reference ON events (reference);
CREATE INDEX events_by_time ON events (at, id, outcome, kind);
CREATE INDEX events_by_app ON events (app_id, at, id, outcome);
CREATE INDEX events_by_user ON events (user_id, at, id, outcome, app_id);
CREATE INDEX events_that_failed ON events (outcome, at, id, app_id) WHERE outcome <> 'success';
CREATE INDEX events_from_anyone ON events (id) WHERE anonymous;

-- Events summed by the minute, for the chart.
CREATE TABLE event_counts (
    minute BIGINT NOT NULL PRIMARY KEY,
    signed_in BIGINT NOT NULL,
    refused BIGINT NOT NULL
);

CREATE TABLE tasks (
    name TEXT NOT NULL PRIMARY KEY,
    enabled BOOLEAN NOT NULL,
    interval_minutes INTEGER NOT NULL,
    history INTEGER NOT NULL,
    every_node BOOLEAN NOT NULL DEFAULT FALSE,
    last_started_at BIGINT NOT NULL DEFAULT 0,
    leased_until BIGINT NOT NULL DEFAULT 0
);
INSERT INTO tasks (name, enabled, interval_minutes, history) VALUES
    ('cleanup-tokens', TRUE, 120, 10),
    ('cleanup-events', TRUE, 1440, 10),
    ('refresh-metadata', TRUE, 5, 10),
    ('sync-directory', TRUE, 60, 10),
    ('reconcile-scim', TRUE, 1440, 10);

CREATE TABLE task_runs (
    id BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
    task TEXT NOT NULL REFERENCES tasks ON DELETE CASCADE,
    node TEXT NOT NULL,
    started_at BIGINT NOT NULL,
    duration_ms BIGINT NOT NULL,
    succeeded BOOLEAN NOT NULL,
    summary TEXT NOT NULL
);

-- `old_values` and `new_values` are JSON.
CREATE TABLE audit (
    id BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
    at BIGINT NOT NULL,
    author TEXT NOT NULL,
    way TEXT NOT NULL,
    action TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    old_values TEXT NOT NULL,
    new_values TEXT NOT NULL
);
CREATE INDEX audit_by_name ON audit (name, id);

-- Small records in JSON that belong to the site or, with an `app_id`, to one app.
CREATE TABLE documents (
    name TEXT NOT NULL PRIMARY KEY,
    app_id TEXT REFERENCES apps ON DELETE CASCADE,
    content TEXT NOT NULL
);

-- Single-use links.
CREATE TABLE links (
    token_hash TEXT NOT NULL PRIMARY KEY,
    purpose TEXT NOT NULL,
    user_id TEXT REFERENCES users ON DELETE CASCADE,
    expires_at BIGINT NOT NULL
);
CREATE INDEX links_by_user ON links (user_id);

-- A file between two steps in the console. `progress` is JSON, once work on it has begun.
CREATE TABLE uploads (
    id TEXT NOT NULL PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    progress TEXT,
    sealed BYTEA NOT NULL
);

-- A logout that a browser is following. `state` is JSON.
CREATE TABLE logouts (
    token_hash TEXT NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    state TEXT NOT NULL
);

-- One app that is to be told of a logout. `due_at` is set while a SOAP call is still to be made.
CREATE TABLE logout_notices (
    id TEXT NOT NULL PRIMARY KEY,
    reference TEXT NOT NULL,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    progress TEXT NOT NULL,
    attempts INTEGER NOT NULL,
    due_at BIGINT,
    expires_at BIGINT NOT NULL,
    subject TEXT NOT NULL
);
CREATE INDEX logout_notices_by_reference ON logout_notices (reference);
CREATE INDEX logout_notices_due ON logout_notices (due_at) WHERE due_at IS NOT NULL;

-- Messages that must not be taken twice.
CREATE TABLE seen_messages (
    token_hash TEXT NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL
);

CREATE TABLE consents (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    terms TEXT NOT NULL,
    given_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, app_id)
);

-- `secret` is a passkey in JSON, a hidden TOTP key or the tag of a recovery code. `step` is the last
-- TOTP step that was used.
CREATE TABLE factors (
    id TEXT NOT NULL PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    kind TEXT NOT NULL,
    secret TEXT NOT NULL,
    step BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    used_at BIGINT
);
CREATE INDEX factors_by_user ON factors (user_id);

-- A login that waits for a second factor.
CREATE TABLE challenges (
    token_hash TEXT NOT NULL PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX challenges_by_user ON challenges (user_id);

-- A link that is to be made and mailed.
CREATE TABLE letters (
    user_id TEXT NOT NULL PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    purpose TEXT NOT NULL,
    due_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- `has_left` marks a user whom the sync disabled, and so may enable again.
CREATE TABLE directory_users (
    user_id TEXT NOT NULL PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    external_id TEXT NOT NULL UNIQUE,
    has_left BOOLEAN NOT NULL
);

-- A user's account at an app, and the outbox: `due_at` is set while the app has yet to hear of a
-- change. A row outlives its user, so that their name at the app goes to nobody else. `groups` is JSON.
CREATE TABLE scim_accounts (
    app_id TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    user_id TEXT NOT NULL,
    user_name TEXT,
    folded_name TEXT,
    remote_id TEXT,
    groups TEXT NOT NULL DEFAULT '[]',
    active BOOLEAN NOT NULL DEFAULT FALSE,
    revision BIGINT NOT NULL DEFAULT 0,
    due_at BIGINT,
    attempts INTEGER NOT NULL DEFAULT 0,
    error TEXT,
    synced_at BIGINT,
    PRIMARY KEY (app_id, user_id)
);
CREATE UNIQUE INDEX scim_accounts_by_name ON scim_accounts (app_id, folded_name);
CREATE INDEX scim_accounts_due ON scim_accounts (app_id, due_at) WHERE due_at IS NOT NULL;

CREATE TABLE api_tokens (
    name TEXT NOT NULL PRIMARY KEY,
    token_hash TEXT NOT NULL UNIQUE,
    read_only BOOLEAN NOT NULL,
    expires_at BIGINT,
    created_at BIGINT NOT NULL
);
