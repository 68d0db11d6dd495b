-- +goose Up

-- The control keys of resources that other services hold, as a JSON object.
CREATE TABLE objects (
    owner uuid NOT NULL,
    path  text COLLATE "C" NOT NULL,
    keys  text NOT NULL,
    PRIMARY KEY (owner, path)
);
