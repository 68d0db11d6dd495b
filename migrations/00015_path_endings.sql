-- +goose Up

-- Which assets and objects have a path with a certain ending, such as ".pdf", "-final" or "/README", in the
-- order of their paths. An ending starts at the last separator, and has 12 characters at most. So a path that
-- ends in a UUID has none, and gets no entry. "POSIX" keeps the primary key from serving the same query.
CREATE INDEX assets_by_ending ON assets (owner, substring(right(path, 12), '[-./_ ][^-./_ ]*$'), path COLLATE "POSIX")
    WHERE id IS NOT NULL AND substring(right(path, 12), '[-./_ ][^-./_ ]*$') IS NOT NULL;
CREATE INDEX objects_by_ending ON objects (owner, substring(right(path, 12), '[-./_ ][^-./_ ]*$'), path COLLATE "POSIX")
    WHERE substring(right(path, 12), '[-./_ ][^-./_ ]*$') IS NOT NULL;
