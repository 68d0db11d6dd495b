-- +goose Up

-- What an owner's admins call a DID. A name decides nothing.
CREATE TABLE names (
    owner  uuid NOT NULL,
    did    text COLLATE "C" NOT NULL,
    name   text NOT NULL,
    -- A digest of the name without its letter case and the like, so that no two can be mistaken by that.
    folded bytea NOT NULL,
    PRIMARY KEY (owner, did),
    UNIQUE (owner, folded)
);

-- What a requester says it is called.
ALTER TABLE requests ADD COLUMN claimed_name text NOT NULL DEFAULT '';
