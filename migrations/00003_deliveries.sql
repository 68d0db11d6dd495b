-- +goose Up

-- One row for each notification. The job queue holds only when to look at it next.
CREATE TABLE deliveries (
    owner           uuid NOT NULL,
    id              uuid NOT NULL,
    cap_id          uuid NOT NULL,
    -- The callback: its URI or DID, and which of the spec's callbacks with that target.
    target          text NOT NULL,
    ordinal         smallint NOT NULL,
    -- A digest of the grantee that the event was for.
    subscriber      bytea NOT NULL,
    operation       smallint NOT NULL,
    path            text NOT NULL,
    actor           text NOT NULL,
    arguments       text NOT NULL,
    object          text,
    opaque          boolean NOT NULL,
    hops            smallint NOT NULL,
    occurred_at     timestamptz NOT NULL,
    status          text NOT NULL DEFAULT 'pending',
    -- Raised by a replay. A job for an earlier round does nothing.
    round           integer NOT NULL DEFAULT 0,
    tries           integer NOT NULL DEFAULT 0,
    next_attempt_at timestamptz,
    attempts        jsonb NOT NULL DEFAULT '[]',
    PRIMARY KEY (owner, id)
) WITH (fillfactor = 80);
CREATE INDEX deliveries_by_spec ON deliveries (owner, cap_id, id);
CREATE INDEX deliveries_by_age ON deliveries (occurred_at);

-- Endpoints that answered 410.
CREATE TABLE closed_endpoints (
    owner  uuid NOT NULL,
    cap_id uuid NOT NULL,
    target text NOT NULL,
    PRIMARY KEY (owner, cap_id, target)
);

-- The ids of the events that services reported, so that each fires once.
CREATE TABLE reported_events (
    owner       uuid NOT NULL,
    id          text NOT NULL,
    reported_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (owner, id)
);
CREATE INDEX reported_events_by_age ON reported_events (reported_at);

CREATE TABLE extension_secrets (
    owner            uuid NOT NULL,
    path             text COLLATE "C" NOT NULL,
    secret           bytea NOT NULL,
    old_secret       bytea,
    old_secret_until timestamptz,
    PRIMARY KEY (owner, path)
);
