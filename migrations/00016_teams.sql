-- +goose Up

-- The members of teams. They are rules, and change under the owner's revision as specs do.
CREATE TABLE team_members (
    owner      uuid NOT NULL,
    team       text COLLATE "C" NOT NULL,
    member     text COLLATE "C" NOT NULL,
    revision   bigint NOT NULL,
    -- The row of a removed member stays for as long as a node may still load that change.
    removed    boolean NOT NULL DEFAULT false,
    expires_at timestamptz,
    -- The rules file that lists the member, or empty.
    source     text COLLATE "C" NOT NULL DEFAULT '',
    PRIMARY KEY (owner, team, member)
);
CREATE INDEX team_members_by_revision ON team_members (owner, revision);
CREATE INDEX team_members_by_source ON team_members (owner, source) WHERE source <> '';

-- The team that an approval added the requester to, in place of making a spec.
ALTER TABLE requests ADD COLUMN team text NOT NULL DEFAULT '';
