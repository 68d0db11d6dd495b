-- +goose Up

CREATE TABLE requests (
    owner      uuid NOT NULL,
    id         uuid NOT NULL,
    -- The spec that is asked for. Its grantee is the requester.
    spec       text NOT NULL,
    requester  text NOT NULL,
    -- Where it came from, since anyone can make a new requester. Emptied by the decision.
    network    text NOT NULL,
    message    text NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    -- pending, approved or rejected. One that is pending past expires_at reads as expired.
    status     text NOT NULL DEFAULT 'pending',
    decided_at timestamptz,
    decided_by text NOT NULL DEFAULT '',
    reason     text NOT NULL DEFAULT '',
    cap_id     uuid,
    PRIMARY KEY (owner, id)
);
CREATE INDEX requests_pending ON requests (owner, expires_at) WHERE status = 'pending';
CREATE INDEX requests_by_age ON requests (expires_at);

-- The last number given to an entry. Its row lock makes entries commit in the
-- order of their numbers, which a sequence would not, so a reader misses none.
CREATE TABLE audit_heads (
    owner uuid PRIMARY KEY,
    seq   bigint NOT NULL
);

CREATE TABLE audit (
    owner   uuid NOT NULL,
    seq     bigint NOT NULL,
    at      timestamptz NOT NULL,
    kind    text NOT NULL,
    -- Copies of parts of the entry, to search by.
    actor   text NOT NULL,
    subject text NOT NULL,
    path    text COLLATE "C" NOT NULL,
    cap_id  uuid NOT NULL,
    entry   text NOT NULL,
    PRIMARY KEY (owner, seq)
);
CREATE INDEX audit_by_age ON audit (at);
CREATE INDEX audit_decisions ON audit (owner, seq) WHERE kind LIKE 'decision.%';
