-- +goose Up

-- Tokens on their way to a browser. The id is a digest of the one-time code, and
-- the token is sealed with the code, so a row is of no use to whoever reads it.
CREATE TABLE handoffs (
    owner      uuid NOT NULL,
    id         bytea NOT NULL,
    sealed     text NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (owner, id)
);
