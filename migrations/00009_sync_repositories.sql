-- +goose Up

ALTER TABLE hold_syncs
    -- The DID whose repository a sync reads unless it names one. NULL until one is named: the owner's.
    ADD COLUMN repository   text,
    -- What repository was when the synced records were read. A schedule may have changed it since.
    ADD COLUMN records_from text,
    -- A copy of applied. A node that does not know of repository does not keep it up, so its sync
    -- fails, and does not replace the records by those of the owner's repository.
    ADD COLUMN applied_copy bigint,
    ADD CONSTRAINT hold_syncs_need_a_newer_node
        CHECK (repository IS NULL OR applied_copy IS NOT DISTINCT FROM applied);
