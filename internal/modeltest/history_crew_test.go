package modeltest

import "strings"

// changeCrew stores or deletes a few records, often as a member of the crew.
func (h *history) changeCrew() {
	if len(h.ref.records) == 0 && h.chance(60) {
		h.putRecord(h.owner, "crew/a", record{Member: h.cast.pat.did, Role: "owner"})
		h.putRecord(h.owner, "crew/b", record{Member: h.cast.ann.did, Role: "admin"})
	}
	for range 3 {
		caller := pick(h.dice, h.owner, h.cast.admin, h.cast.ann, h.cast.ann, h.cast.ann, h.someone())
		caller = h.perhapsNarrowed(caller, holdRecords)
		if len(h.ref.records) > 0 && h.chance(20) {
			h.deleteRecord(caller, pick(h.dice, sortedKeys(h.ref.records)...))
			continue
		}
		key := pick[recordKey](h.dice, "crew/a", "crew/c", "crew/d", "barred/a", "barred/b")
		h.putRecord(caller, key, h.newRecord(key))
	}
}

func (h *history) newRecord(key recordKey) record {
	c := h.cast
	r := record{Member: pick(h.dice, c.patsKey, c.patsKey, c.pat, c.quinn, c.bob).did}
	if h.chance(30) {
		r = record{Pattern: pick(h.dice, "*", "*.example.com", "*.team.example.com", "pds:"+c.quinn.pds)}
	}
	if strings.HasPrefix(string(key), "crew/") {
		r.Role = pick(h.dice, "read", "write", "admin")
		if r.Member != "" && h.chance(25) {
			r.Role = "owner"
		}
	}
	if r.Role != "owner" && h.chance(15) {
		r.ExpiresAt = pick(h.dice, past, future)
	}
	return r
}

// recordStatus returns the status if the caller may do the operation with those records, and otherwise the refusal.
func (h *history) recordStatus(caller *person, op operation, status int, touched ...record) int {
	if !h.ref.may(caller, levels(op), holdRecords) {
		return refusal(caller)
	}
	for _, r := range touched {
		if h.ref.needsExecute(r, h.cast.everyone()) && !h.ref.may(caller, "X", holdRecords) {
			h.reached.count("crew: refused for want of X")
			return refusal(caller)
		}
	}
	return status
}

func (h *history) putRecord(caller *person, key recordKey, r record) {
	r.byMereAdmin = !h.ref.may(caller, "X", holdRecords)
	var status int
	if old, exists := h.ref.records[key]; exists {
		status = h.recordStatus(caller, update, 200, r, old)
	} else {
		status = h.recordStatus(caller, create, 201, r)
	}
	if h.expect("store a record", h.send(caller, "PUT", hold+"/"+string(key), encode(r)), status) {
		h.ref.records[key] = r
	}
}

func (h *history) deleteRecord(caller *person, key recordKey) {
	status := h.recordStatus(caller, remove, 204, h.ref.records[key])
	if h.expect("delete a record", h.send(caller, "DELETE", hold+"/"+string(key), ""), status) {
		delete(h.ref.records, key)
	}
}
