// Package archive reads and writes the file in which an owner's data is taken along. It knows
// the form of the records, and not whether a hub would take them. docs/archives.md has the format.
//
// An archive is a stored format: what any release has written must load in every later one. A change
// that an earlier reader could not take whole raises [Format].
//
//	entries.go    the tar and its digest, which are the same in every format
//	records.go    the records, and the folders that they are in
//	writer.go     writing them, a page at a time
//	reader.go     reading them back
//	filename.go   what the file of an asset's content is called
package archive
