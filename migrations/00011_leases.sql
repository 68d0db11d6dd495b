-- +goose Up

-- The lengths of the leases that nodes decide by, which a change of rules waits out. This is
-- about nodes and not about owners, so on Citus it stays on the coordinator.
CREATE TABLE leases (
    length  interval PRIMARY KEY,
    -- Random for each announcement. A row whose stamp has stood still for long is out of use.
    stamp   uuid NOT NULL
);
