-- +goose Up

-- Every table that holds an owner's data starts with "owner", a UUID derived
-- from the DID. A DID itself may be too long to share an index entry with a path.
CREATE TABLE owners (
    owner     uuid PRIMARY KEY,
    did       text NOT NULL,
    -- Raised, under this row's lock, by each transaction that changes a rule.
    revision  bigint NOT NULL DEFAULT 0,
    -- Random for each revision. After a restore from a backup a number can come
    -- again with other rules; a stamp cannot.
    stamp     uuid NOT NULL DEFAULT '00000000-0000-0000-0000-000000000000',
    -- The last position given to a spec.
    positions bigint NOT NULL DEFAULT 0
);

-- The latest stamps. A node whose own is here may load just the changes.
CREATE TABLE revisions (
    owner    uuid NOT NULL,
    revision bigint NOT NULL,
    stamp    uuid NOT NULL,
    PRIMARY KEY (owner, revision)
);

CREATE TABLE specs (
    owner            uuid NOT NULL,
    cap_id           uuid NOT NULL,
    position         bigint NOT NULL,
    revision         bigint NOT NULL,
    -- The spec's JSON, as text because jsonb would rewrite numbers. NULL once it
    -- is deleted: the row stays, to tell nodes and to keep the id from coming back.
    document         text,
    -- Copies of parts of the document, to search by.
    prefix           text COLLATE "C",
    grantee          text COLLATE "C",
    inline_keys      text[],
    parent           uuid,
    delegator        text COLLATE "C",
    source           text COLLATE "C",
    -- What the spec's callbacks are signed with.
    secret           bytea,
    old_secret       bytea,
    old_secret_until timestamptz,
    PRIMARY KEY (owner, cap_id)
);
CREATE INDEX specs_by_revision ON specs (owner, revision);
CREATE INDEX specs_by_position ON specs (owner, position) WHERE document IS NOT NULL;
CREATE INDEX specs_by_prefix ON specs (owner, prefix) WHERE prefix IS NOT NULL;
CREATE INDEX specs_by_grantee ON specs (owner, grantee, position) WHERE grantee IS NOT NULL;
CREATE INDEX specs_with_inline_keys ON specs (owner) WHERE inline_keys IS NOT NULL;
CREATE INDEX specs_by_parent ON specs (owner, parent) WHERE parent IS NOT NULL;
CREATE INDEX specs_by_delegator ON specs (owner, delegator) WHERE delegator IS NOT NULL;
CREATE INDEX specs_by_source ON specs (owner, source) WHERE source IS NOT NULL;

CREATE TABLE assets (
    owner        uuid NOT NULL,
    path         text COLLATE "C" NOT NULL,
    version      bigint NOT NULL,
    -- The rest is NULL once the asset is deleted: the row stays, so that the
    -- version of a path only rises.
    id           uuid,
    author       text,
    updated_by   text,
    created_at   timestamptz,
    updated_at   timestamptz,
    content_type text,
    size         bigint,
    opaque       boolean,
    keys         text,
    content      bytea,
    PRIMARY KEY (owner, path)
);

-- The total size below stores/NAME. Its row lock puts the writes to a store in order.
CREATE TABLE store_usage (
    owner uuid NOT NULL,
    name  text COLLATE "C" NOT NULL,
    bytes bigint NOT NULL,
    PRIMARY KEY (owner, name)
);

-- The keys that all nodes of the hub share.
CREATE TABLE hub_keys (
    name     text PRIMARY KEY,
    material bytea NOT NULL
);
