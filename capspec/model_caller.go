package capspec

// Caller is who asks. The zero Caller is anonymous.
type Caller struct {
	// DID is the issuer of the caller's token.
	DID DID
	// Key is the key that signed the token, written as a did:key. It stays the
	// same under every name that the key goes by.
	Key DID
	// User and Groups are the "sub" and "groups" of an OIDC token.
	User   string
	Groups []string
	// Handle is an atproto handle, in lower case, that is taken as verified. It
	// stands in for the handle of the DID's [Account].
	Handle string
	// Scope is what the token is narrowed to, or nil if it is not.
	Scope *Scope

	standIn *Grantee // set in a caller who is just some member of this grantee
}

// Authenticated reports whether the caller has any identity.
func (c Caller) Authenticated() bool {
	return c.DID != "" || c.Key != "" || c.User != "" || c.Handle != "" || len(c.Groups) > 0 || c.standIn != nil
}

// Name returns the caller as it is recorded in "author" and "actor": its DID, or
// else "user:SUB" or "handle:NAME". It is empty for a caller with none of them.
func (c Caller) Name() string {
	switch {
	case c.DID != "":
		return string(c.DID)
	case c.User != "":
		return userPrefix + c.User
	case c.Handle != "":
		return handlePrefix + c.Handle
	}
	return ""
}

// Account is what a lookup found out about a DID's atproto account. The zero
// Account says that the DID has neither a handle nor a PDS.
type Account struct {
	// Handle is the handle, in lower case, on which the DID's document and the
	// handle's domain agree. Only this one matches an allow.
	Handle string
	// Claimed holds handles that the document merely claims, and the last one
	// seen. They match denies.
	Claimed []string
	// HandleUnknown says that the handle could not be looked up.
	HandleUnknown bool

	// PDS is the origin of the PDS that the document names, as [PDSOrigin]
	// writes it. With PDSUnknown it is the last one seen, and matches only denies.
	PDS string
	// PDSUnknown says that the document could not be fetched.
	PDSUnknown bool
}
