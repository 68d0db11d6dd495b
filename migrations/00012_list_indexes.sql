-- +goose Up

-- Changes of rules wait here, before they hold a lock that the rest would wait for. Checks go on.
LOCK TABLE owners IN EXCLUSIVE MODE;

-- These indexes let a list read only its own rows: see internal/store/list.go. Each has a
-- condition, even where every row meets it. PostgreSQL can then use it only for a statement
-- that repeats the condition, and poor statistics cannot lead any other statement to it.
CREATE INDEX requests_by_status ON requests (owner, status, id) WHERE requester <> '';

-- A name or a path can be longer than an index entry. 500 characters are at most 2,000 bytes.
CREATE INDEX audit_by_actor ON audit (owner, hashtextextended(actor, 0), seq) WHERE actor <> '';
CREATE INDEX audit_by_subject ON audit (owner, hashtextextended(subject, 0), seq) WHERE subject <> '';
CREATE INDEX audit_by_path ON audit (owner, left(path, 500), seq) WHERE path <> '';
CREATE INDEX audit_by_spec ON audit (owner, cap_id, seq) WHERE cap_id <> '00000000-0000-0000-0000-000000000000';
CREATE INDEX audit_by_time ON audit (owner, at) WHERE isfinite(at);
CREATE INDEX audit_by_kind ON audit (owner, hashtextextended(kind, 0), seq) WHERE kind <> '';
CREATE INDEX audit_by_family ON audit (owner, hashtextextended(split_part(kind, '.', 1), 0), seq) WHERE kind <> '';

-- A delivery gets its entry as it ends, so storing and claiming one cost what they did.
CREATE INDEX deliveries_ended ON deliveries (owner, status, id) WHERE status <> 'pending';

CREATE INDEX specs_of_delegator ON specs (owner, delegator, position) WHERE delegator IS NOT NULL;

-- An inline document is found by its first two keys. The few that have more are gone through.
CREATE INDEX specs_by_first_key ON specs (owner, hashtextextended(inline_keys[1], 0), position)
    WHERE inline_keys IS NOT NULL;
CREATE INDEX specs_by_second_key ON specs (owner, hashtextextended(inline_keys[2], 0), position)
    WHERE cardinality(inline_keys) > 1;
CREATE INDEX specs_with_more_keys ON specs (owner, least(cardinality(inline_keys), 3), position)
    WHERE cardinality(inline_keys) > 2;

-- The rest also keeps readers out until the commit, so it comes last.
DROP INDEX audit_decisions;
DROP INDEX specs_by_delegator;
DROP INDEX specs_with_inline_keys;

-- How many delegations came from a spec when they were last counted, and owners.positions at that time.
ALTER TABLE specs
    ADD COLUMN delegations            integer,
    ADD COLUMN delegations_counted_at bigint;
