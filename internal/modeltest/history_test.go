package modeltest

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caphub/caphub/internal/proptest"
)

const (
	histories       = 32
	stepsPerHistory = 24
)

var assetPaths = []string{"profile", "collections/notes/a", "collections/notes/b2", "stores/box/a", "stores/box/b"}

// history is one run: a tree on the hub, and the reference that follows it.
type history struct {
	*tree
	dice
	cast    *cast
	ref     *reference
	reached reach

	// Most steps are about a few people and one asset, so that rules meet.
	regulars []*person
	focus    string

	ids        []string // of every spec that was made, revoked or not
	requests   []*accessRequest
	subscriber *subscriber
	expected   []notification
}

func TestEveryAnswerAgreesWithTheReference(t *testing.T) {
	hub, people := start(t)
	endpoint := newSubscriber(t)
	reached := reach{}
	proptest.Check(t, histories, func(run *rapid.T) {
		h := &history{tree: newTree(trial{t, run}, hub), dice: dice{run}, cast: people, reached: reached, subscriber: endpoint}
		h.play()
	})
	reached.require(t, historyCases()...)
}

func (h *history) play() {
	defer h.logTranscript(append(h.cast.everyone(), h.cast.uma))
	h.begin()
	for range stepsPerHistory {
		h.step()
		h.compareAnswers()
	}
}

func (h *history) compareAnswers() {
	h.compareSpecs()
	h.compareChecks()
	h.compareAuthZEN()
	h.compareRead()
	h.compareListing()
	h.compareWho()
	h.compareWhat()
	pick(h.dice, h.comparePlan, h.comparePlan, h.compareSubjects, h.compareSubjects,
		h.compareTeams, h.compareNames, h.compareLabels, h.compareGrants)()
	h.compareDeliveries()
}

func (h *history) begin() {
	h.ref = newReference(h.owner)
	h.focus = pick(h.dice, "profile", "collections/notes/a", "stores/box/a", "stores/box/a")
	c := h.cast
	h.regulars = []*person{pick(h.dice, c.ann, c.patsKey), pick(h.dice, c.pat, c.pat, c.quinn), pick(h.dice, c.kim, c.lee)}
	h.furnish(h.newID())
}

// furnish gives an empty tree an admin, by a spec with the id, and an asset and some members.
func (h *history) furnish(id string) {
	h.store(h.owner, &spec{ID: id, Grantee: grantee(h.cast.admin.did), Path: ".hub/*", Allow: "CRUDX"})
	h.carryOut(request{caller: h.owner, op: create, path: h.focus, keys: h.tags(), data: h.valueAt(root)}, byEnvelope)
	for range 3 {
		h.putMember(h.owner, h.newMembership())
	}
}

// step changes the rules or an asset, or tries to.
func (h *history) step() {
	steps := []struct {
		weight int
		take   func()
	}{
		{22, h.writes}, {12, h.grant}, {5, h.deny}, {12, h.denyField}, {8, h.delegate}, {5, h.delegateTwice},
		{5, h.replace}, {4, h.revoke}, {6, h.apply}, {7, h.changeCrew}, {7, h.askForAccess}, {4, h.subscribe},
		{3, h.weighQuotaAgainstLock}, {8, h.changeTeam}, {4, h.subscribeTeam}, {2, h.admitUnknown},
		{3, h.writeAsMember}, {2, h.storeAhead}, {3, h.changeNames}, {1, h.storeNonsense}, {1, h.grantByAccount},
		{3, h.saveAndLoad}, {1, h.erase},
	}
	var weighted []func()
	for _, s := range steps {
		weighted = append(weighted, slices.Repeat([]func(){s.take}, s.weight)...)
	}
	pick(h.dice, weighted...)()
}
