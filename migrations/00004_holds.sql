-- +goose Up

CREATE TABLE hold_records (
    owner  uuid NOT NULL,
    hold   text COLLATE "C" NOT NULL,
    kind   text NOT NULL,
    rkey   text COLLATE "C" NOT NULL,
    -- From the owner's PDS, rather than made here. A bar of each sort may share a key.
    synced boolean NOT NULL,
    record text NOT NULL,
    PRIMARY KEY (owner, hold, kind, rkey, synced)
);

CREATE TABLE hold_syncs (
    owner       uuid NOT NULL,
    hold        text COLLATE "C" NOT NULL,
    did         text NOT NULL,
    -- Each sync takes a number before it fetches. One that is overtaken is not applied.
    begun       bigint NOT NULL DEFAULT 0,
    applied     bigint NOT NULL DEFAULT 0,
    -- NULL while there is no schedule.
    every       interval,
    next_at     timestamptz,
    last_at     timestamptz,
    last_error  text,
    PRIMARY KEY (owner, hold)
);
CREATE INDEX hold_syncs_due ON hold_syncs (next_at) WHERE next_at IS NOT NULL;
