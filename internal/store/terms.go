package store

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// A term is a hash of a control key's name and of one scalar that it has. Scalars that an object
// filter takes as equal have the same term. A few others do too, so a term only finds candidates.
// How terms are made is part of the storage format.
type term = int64

const (
	// tooManyKeys is the one term of a row that has too many. Every search by keys reads such rows.
	tooManyKeys term = 0
	// maxFiledBytes bounds what one row adds to control_keys, where each of its terms
	// repeats the path and takes about entryBytes more.
	maxFiledBytes = 16 << 10
	entryBytes    = 64
)

func termOf(name string, scalar jsondoc.Value) term {
	text := scalar.Text()
	if scalar.Kind() == jsondoc.Number {
		// All spellings of a number round to the same float, which is infinite if it is out of range.
		rounded, _ := strconv.ParseFloat(text, 64)
		if rounded == 0 {
			rounded = 0 // not -0
		}
		text = strconv.FormatFloat(rounded, 'e', -1, 64)
	}
	isText := scalar.Kind() == jsondoc.String
	digest := sha256.Sum256(fmt.Appendf(nil, "%d:%s%t:%s", len(name), name, isText, text))
	return term(binary.BigEndian.Uint64(digest[:]))
}

func jsonOf(value capspec.Value) jsondoc.Value {
	text, _ := value.MarshalJSON() // It cannot fail.
	return text
}

// termsOf returns the terms that a row with the given keys is filed under. It is never nil.
func termsOf(path string, keys capspec.Values) []term {
	terms := []term{}
	for name, value := range keys.All() {
		scalarOrList := jsonOf(value)
		if scalarOrList.Kind() != jsondoc.Array {
			terms = append(terms, termOf(name, scalarOrList))
		}
		for _, item := range scalarOrList.Elements() {
			terms = append(terms, termOf(name, item))
		}
	}
	slices.Sort(terms)
	terms = slices.Compact(terms)
	if len(terms)*(len(path)+entryBytes) > maxFiledBytes {
		return []term{tooManyKeys}
	}
	return terms
}

// objectTermsFor returns terms of which every object has one if its key equals a filter.
// It returns nil if there are no such terms.
func objectTermsFor(name string, filter capspec.Value) []term {
	scalar := jsonOf(filter)
	if scalar.Kind() == jsondoc.Array {
		return nil
	}
	return []term{termOf(name, scalar)}
}

// The keys that the hub sets on an asset and that are filed.
const (
	authorKey      = "author"
	updatedByKey   = "updated_by"
	contentTypeKey = "content_type"
)

// usualType is the content type that is not filed. Too many assets have it.
const usualType = "application/json"

// unfiledKeys are the other keys that the hub sets. Filing them would cost every write.
var unfiledKeys = []string{"id", "created_at", "updated_at", "size", "version"}

// assetTerms returns the terms that an asset is filed under. Most have only their author's.
func assetTerms(a *Asset) []term {
	keys := a.Keys
	if a.Author != "" {
		keys = keys.With(authorKey, capspec.Text(a.Author))
	}
	if a.UpdatedBy != a.Author {
		keys = keys.With(updatedByKey, capspec.Text(a.UpdatedBy))
	}
	if a.ContentType != usualType && a.ContentType != "" {
		keys = keys.With(contentTypeKey, capspec.Text(a.ContentType))
	}
	return termsOf(a.Path.String(), keys)
}

// assetTermsFor is [objectTermsFor] for assets. It knows what [assetTerms] leaves out.
func assetTermsFor(name string, filter capspec.Value) []term {
	switch {
	case slices.Contains(unfiledKeys, name), name == contentTypeKey && filter.String() == usualType:
		return nil
	case name == updatedByKey:
		return slices.Concat(objectTermsFor(updatedByKey, filter), objectTermsFor(authorKey, filter))
	}
	return objectTermsFor(name, filter)
}
