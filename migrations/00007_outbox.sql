-- +goose Up

-- A node of schema 6 would ignore wildcards in fields, and queue deliveries where
-- nobody looks. It reads this column before every decision, so now it makes none.
ALTER TABLE owners RENAME COLUMN stamp TO revision_stamp;

-- The deliveries are their own queue. A pending one is due at next_attempt_at, and
-- in someone's hands until leased_until. No index has leased_until, so that taking
-- a row changes no index.
ALTER TABLE deliveries
    ADD COLUMN leased_until timestamptz,
    ALTER COLUMN next_attempt_at SET DEFAULT clock_timestamp(),
    SET (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 10000);
UPDATE deliveries SET next_attempt_at = now() WHERE status = 'pending' AND next_attempt_at IS NULL;
ALTER TABLE deliveries ADD CONSTRAINT pending_is_scheduled CHECK (status <> 'pending' OR next_attempt_at IS NOT NULL) NOT VALID;

-- Each endpoint has its own stretch of this index, so that no backlog lies in another's way.
CREATE INDEX deliveries_due ON deliveries (owner, hashtextextended(target, 0), next_attempt_at) WHERE status = 'pending';

-- Only what retention can end. A pull callback's target is "pull:" and its spec's id.
DROP INDEX deliveries_by_age;
CREATE INDEX deliveries_by_age ON deliveries (occurred_at) WHERE status <> 'pending' OR target LIKE 'pull:%';

-- Endpoints that get nothing for a while. One row holds back a whole backlog.
CREATE TABLE paused_endpoints (
    owner        uuid NOT NULL,
    target       text COLLATE "C" NOT NULL,
    paused_until timestamptz NOT NULL,
    -- retry_after or recovery, and the answer or the error that led to it.
    waiting_for  text NOT NULL,
    cause        text NOT NULL,
    PRIMARY KEY (owner, target)
);
