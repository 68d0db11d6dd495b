-- +goose Up

-- Each of the hub's keys has generations, which overlap while one takes over from
-- another. The key that is there becomes the first.
ALTER TABLE hub_keys
    ADD COLUMN generation integer     NOT NULL DEFAULT 1,
    ADD COLUMN created_at timestamptz NOT NULL DEFAULT now(),
    ADD COLUMN signs_from timestamptz NOT NULL DEFAULT now(),
    DROP CONSTRAINT hub_keys_pkey,
    ADD PRIMARY KEY (name, generation);
