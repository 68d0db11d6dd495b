package modeltest

import (
	"maps"
	"slices"
	"strings"
)

// check judges a request by the rules and the stored content. It applies no quota.
func (ref *reference) check(q request) verdict {
	stored := ref.assets[q.path]
	switch {
	case q.op == create:
		return ref.checkCreate(q)
	case stored == nil:
		return ref.checkUnheld(q, nil)
	case q.op == read:
		return ref.decide(q, stored.control).judgingFields(func(w way) bool {
			return isObject(stored.content) || len(w.denied("R")) == 0
		})
	case q.op == update:
		return ref.checkUpdate(q, stored)
	case q.op == remove:
		return ref.checkDelete(q, stored)
	}
	return ref.decide(q, stored.control)
}

// keysFor returns the control keys that a reader is shown, and so can find the asset by.
func (a *asset) keysFor(reading verdict) keys {
	shown := maps.Clone(a.control)
	if len(reading.hidden()) == 0 {
		shown["size"] = len(encode(a.content))
	}
	return shown
}

// written returns the control object after a write.
func written(control keys, q request) keys {
	next := keys{}
	maps.Copy(next, control)
	maps.Copy(next, q.keys)
	next["updated_by"] = q.caller.id()
	maps.DeleteFunc(next, func(_ string, value any) bool { return value == nil })
	return next
}

// hasAny reports whether content has one of the fields. Content that is no object counts as every field.
func hasAny(content any, fields []pointer) bool {
	return slices.ContainsFunc(fields, func(field pointer) bool {
		return !isObject(content) || slices.ContainsFunc(field.places(), func(p place) bool { return p.isIn(content) })
	})
}

func (ref *reference) checkCreate(q request) verdict {
	control := written(keys{"author": q.caller.id()}, q)
	if strings.HasPrefix(q.path, ".hub/") && q.keys == nil {
		control = nil // Nothing below .hub is stored with an object.
	}
	v := ref.decide(q, control).judgingFields(func(w way) bool { return q.data == nil || !hasAny(q.data, w.denied("C")) })
	v.result = &asset{q.data, control}
	return v
}

// checkUnheld judges a request about an asset that the hub does not hold. Its control object is nil if unknown.
func (ref *reference) checkUnheld(q request, control keys) verdict {
	return ref.decide(q, control).judgingFields(func(w way) bool {
		switch {
		case q.op == remove:
			return len(w.denied("D")) == 0
		case q.data == nil:
			return true
		case !isObject(q.data):
			return len(w.denied("CUD")) == 0
		}
		return !hasAny(q.data, w.denied("CU"))
	})
}

// ownRead judges the read that shows what a writer can see: with the same arguments and no capability.
func (ref *reference) ownRead(q request) verdict {
	reading := request{caller: q.caller, op: read, path: q.path, arguments: q.arguments}
	seen := ref.check(reading)
	if seen.reason == outsideScope {
		key := *q.caller
		key.scope = nil
		reading.caller = &key
		if withAllRights := ref.check(reading); withAllRights.allowed() {
			seen.hiddenFromKey = withAllRights.hidden()
		}
	}
	return seen
}

func (ref *reference) checkDelete(q request, stored *asset) verdict {
	v := ref.decide(q, stored.control)
	seen := ref.ownRead(q)
	hidden := hiddenFromWriter(v, seen)
	if !seen.allowed() {
		hidden = allPlaces
	}
	return v.judgingFields(func(w way) bool {
		fields := w.denied("D")
		for _, field := range fields {
			if slices.ContainsFunc(field.places(), func(p place) bool { return hidden.couldBeIn(stored.content, p) }) {
				return false
			}
		}
		return !hasAny(stored.content, fields)
	})
}

// hiddenFromWriter returns what is hidden in a write, or in the writer's own read.
// From a writer who may not read, what is locked is hidden too.
func hiddenFromWriter(write, seen verdict) area {
	ways := write.ways
	if write.own != nil {
		ways = []way{*write.own}
	}
	if !seen.allowed() {
		return deniedByAll(ways, read).union(locked(ways, update)).union(seen.hiddenFromKey)
	}
	return deniedByAll(ways, read).union(seen.hidden())
}

func (ref *reference) checkUpdate(q request, stored *asset) verdict {
	return ref.judgeEdit(q, stored, ref.byRulesAlone(q))
}

// judgeEdit judges the fields of an update under the specs that a verdict has left.
func (ref *reference) judgeEdit(q request, stored *asset, v verdict) verdict {
	control := written(stored.control, q)
	seen := ref.ownRead(q)
	e := edit{old: stored.content, sent: q.data, patch: q.patch, hidden: hiddenFromWriter(v, seen), blind: !seen.allowed()}
	switch {
	case !isObject(stored.content) || q.data != nil && !isObject(q.data):
		v.result = &asset{q.data, control}
		return v.judgingFields(func(w way) bool {
			onThisWay := e
			onThisWay.hidden = e.hidden.union(areaOf(w.denied("R")))
			losesHidden := isObject(stored.content) && onThisWay.couldHideIn(root)
			return !losesHidden && len(w.denied("CUD")) == 0
		})
	case q.data == nil:
		return v
	}
	v = v.judgingFields(e.isAllowed)
	if v.allowed() {
		v.result = &asset{e.result(), control}
	}
	return v
}

// byRulesAlone judges a write without its fields.
func (ref *reference) byRulesAlone(q request) verdict {
	stored := ref.assets[q.path]
	switch {
	case q.op == create:
		return ref.decide(q, written(keys{"author": q.caller.id()}, q))
	case stored == nil:
		return ref.decide(q, nil)
	}
	return ref.decide(q, stored.control, written(stored.control, q))
}

// refusalOfPut returns how a refused PUT is answered. If it could neither create nor update, there is one answer for both.
func (ref *reference) refusalOfPut(q request, refused verdict) verdict {
	q.op = create
	creating := ref.check(q)
	q.op = update
	updating := ref.byRulesAlone(q)
	if creating.allowed() || updating.allowed() {
		return refused
	}
	if ref.assets[q.path] != nil && updating.own != nil {
		// An allow matches the stored asset, so the caller is no stranger and may be told why the update fails.
		refused.orDenied = refused.orDenied || creating.reason == "denied"
		return refused
	}
	answer := creating
	if updating.reason == "denied" || creating.reason == "exceeds_capability" {
		answer = updating
	}
	answer.orDenied = creating.orDenied || refused.orDenied || updating.orDenied
	return answer
}

// withinQuota applies the quotas to a write that check has judged. An update is
// judged again under the specs that have room for it, which may hide more.
func (ref *reference) withinQuota(q request, v verdict) verdict {
	if v.result == nil || !strings.HasPrefix(q.path, "stores/") {
		return v
	}
	if q.op == update && v.allowed() {
		if roomy := ref.keepingRoomy(q, ref.byRulesAlone(q), v.result); roomy.allowed() {
			v = ref.judgeEdit(q, ref.assets[q.path], roomy)
		}
	}
	if v.result == nil {
		return v
	}
	return ref.keepingRoomy(q, v, v.result)
}

// keepingRoomy leaves the specs whose quotas admit the store with the given asset in it.
func (ref *reference) keepingRoomy(q request, v verdict, result *asset) verdict {
	store := "stores/" + strings.Split(q.path, "/")[1] + "/"
	total := len(encode(result.content))
	for path, other := range ref.assets {
		if path != q.path && strings.HasPrefix(path, store) {
			total += len(encode(other.content))
		}
	}
	exceeded := func(s *spec) bool {
		return s.Ext.MinSize != nil && total < *s.Ext.MinSize || s.Ext.MaxSize != nil && total > *s.Ext.MaxSize
	}
	return v.keeping("quota_exceeded", func(w way) bool { return !slices.ContainsFunc(w.quotas, exceeded) })
}
