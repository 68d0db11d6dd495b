package modeltest

import "slices"

func (h *history) apply() {
	source := pick(h.dice, "billing", "billing", "hr")
	for range pick(h.dice, 1, 1, 2) {
		h.applyTo(source)
	}
}

// applyTo sends a source's specs and members, some dropped or changed, with new ones and at times one from elsewhere.
func (h *history) applyTo(source string) {
	file := []*spec{h.newSpec()}
	for _, s := range h.specsOf(source) {
		switch pick(h.dice, "keep", "keep", "change", "drop") {
		case "keep":
			file = append(file, s)
		case "change":
			file = append(file, h.changed(s))
		}
	}

	status := 200
	others := where(h.roots(), func(s *spec) bool { return s.source != source })
	if len(others) > 0 && h.chance(60) {
		other := pick(h.dice, others...)
		sent := other
		if h.chance(20) {
			sent = h.changed(other)
		}
		file = append(file, sent)
		if other.source != "" || encode(sent) != encode(other) {
			status = 409
		}
		h.reached.countIf(status == 200, "apply: takes a spec over")
	}

	// The manual leaves open whether a conflict of specs or a refusal for members comes first.
	members := h.ref.listedBy(source)
	if status == 200 {
		members = h.nextMembers(source)
	}
	if slices.ContainsFunc(members, h.ref.isListedElsewhere) {
		status = 409
		h.reached.count("apply: lists a member of another source")
	}
	caller := h.manager()
	if !h.ref.mayList(caller, source, members) {
		status = refusal(caller)
	}
	response := h.send(caller, "PUT", "sources/"+source, sourceBody(file, members))
	if h.expect("apply", response, h.statusFor(caller, "CUD", status)) {
		h.noteListed(source, members)
		h.ref.list(source, members)
		h.followFile(source, file)
		if h.chance(50) {
			h.relabel(source)
		}
		if len(members) > 0 && h.chance(60) {
			byHand := pick(h.dice, members...)
			byHand.Source = ""
			pick(h.dice, h.putMember, h.removeMember)(h.owner, byHand)
		}
	}
	h.compareMembers(h.owner, h.team())
}

func (h *history) specsOf(source string) []*spec {
	return where(h.ref.specs, func(s *spec) bool { return s.source == source })
}

func (h *history) followFile(source string, file []*spec) {
	for _, s := range h.specsOf(source) {
		if !slices.ContainsFunc(file, func(sent *spec) bool { return sent.ID == s.ID }) {
			h.ref.revoke(s)
		}
	}
	for _, sent := range file {
		sent.source = source
		if stored := h.ref.find(sent.ID); stored != nil {
			h.ref.replace(stored, sent)
		} else {
			h.ref.specs = append(h.ref.specs, sent)
		}
	}
}

// nextMembers returns the members that a source is to list: most of those that it does, and a few more.
func (h *history) nextMembers(source string) []membership {
	var members []membership
	for _, m := range h.ref.listedBy(source) {
		if h.chance(25) {
			m.ExpiresAt = h.endOfMembership()
		}
		if !h.chance(50) {
			members = append(members, m)
		}
	}
	for range pick(h.dice, 0, 1, 2, 3) {
		m := h.likelyMembership()
		m.Source = "sources/" + source
		if !slices.ContainsFunc(members, m.isOfSameMember) {
			members = append(members, m)
		}
	}
	return members
}

func (h *history) noteListed(source string, members []membership) {
	for _, m := range members {
		old := h.ref.storedAs(m)
		h.reached.countIf(old == nil, "apply: adds a member")
		h.reached.countIf(old != nil && old.Source == "", "apply: takes a member over")
	}
	for _, old := range h.ref.listedBy(source) {
		h.reached.countIf(!slices.ContainsFunc(members, old.isOfSameMember), "apply: drops a member")
	}
}

// sourceBody returns the rules of a source. Without members they are just a list of specs.
func sourceBody(specs []*spec, members []membership) string {
	if len(members) == 0 {
		return encode(specs)
	}
	teams := map[string][]any{}
	for _, m := range members {
		var entry any = m.Member
		if m.ExpiresAt != "" {
			entry = keys{"member": m.Member, "expires_at": m.ExpiresAt}
		}
		teams[m.Team] = append(teams[m.Team], entry)
	}
	return encode(keys{"specs": specs, "teams": teams})
}

// relabel applies a source again with one spec that has another label and no id. It must keep the id that it has.
// Some members are dropped too.
func (h *history) relabel(source string) {
	file := h.specsOf(source)
	at := h.below(len(file))
	stored := file[at]
	edited := *stored
	edited.ID = ""
	others := where(append([]string{""}, labels...), func(label string) bool { return label != stored.Label })
	edited.Label = pick(h.dice, others...)
	file[at] = &edited
	members := where(h.ref.listedBy(source), func(membership) bool { return h.chance(60) })
	h.expect("relabel", h.send(h.owner, "PUT", "sources/"+source, sourceBody(file, members)), 200)
	stored.Label = edited.Label
	h.noteListed(source, members)
	h.ref.list(source, members)
}
