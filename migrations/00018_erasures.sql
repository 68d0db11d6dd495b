-- +goose Up

-- An owner's rows are erased a chunk at a time. Meanwhile "erasure" is random, and the revision is 0, which
-- every node reads as no rules at all. No node, of whatever version, can raise it: that would put the
-- specs that are left into force again, and the denies among them may be gone.
ALTER TABLE owners
    ADD COLUMN erasure uuid,
    ADD CONSTRAINT erased_owners_have_no_rules CHECK (erasure IS NULL OR revision = 0);
CREATE INDEX owners_being_erased ON owners (erasure) WHERE erasure IS NOT NULL;
