-- +goose Up

-- What an owner's assets and objects take up. An owner gets a row only once a node with
-- --owner-bytes needs it, and from then on every node keeps it up. A row may be deleted at
-- any time: it is then counted anew.
CREATE TABLE owner_usage (
    owner   uuid PRIMARY KEY,
    bytes   bigint NOT NULL DEFAULT 0,
    -- False until what was stored before the row has been added to bytes.
    counted boolean NOT NULL DEFAULT false,
    -- Random, so that a count is never added to a later row than the one it was made for.
    stamp   uuid NOT NULL
) WITH (fillfactor = 50);

-- The bytes by which rules that take access away have grown beyond --owner-rules.
ALTER TABLE owners ADD COLUMN reserve_used bigint NOT NULL DEFAULT 0;
