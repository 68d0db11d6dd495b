//go:build !linux

package main

import "errors"

// namelessDraft fails, since only Linux can give a name to a file that has none.
func namelessDraft(string) (*draft, error) { return nil, errors.ErrUnsupported }
