package modeltest

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/proptest"
)

const (
	pairsOfTrees  = 60
	probesPerPair = 30
)

// twins are two trees with the same rules, whose data differs only in what the caller may not see.
type twins struct {
	dice
	trees   [2]*tree
	cast    *cast
	reached reach

	caller *person
	ally   *person           // has only what the caller delegates to it
	grants []*spec           // the caller's, and the delegations that it made
	serial int               // of the last id
	etags  map[string]string // the last that the caller saw, by path

	// narrowed is nil, or who sends the caller's requests to each tree. Its scope is then all that hides some folders.
	narrowed []*person
}

func TestNoAnswerDependsOnWhatTheCallerMayNotSee(t *testing.T) {
	hub, people := start(t)
	reached := reach{}
	proptest.Check(t, pairsOfTrees, func(run *rapid.T) {
		trees := [2]*tree{newTree(trial{t, run}, hub), newTree(trial{t, run}, hub)}
		tw := &twins{dice: dice{run}, trees: trees, cast: people, reached: reached}
		tw.play()
	})
	reached.require(t, secrecyCases()...)
}

func (tw *twins) play() {
	defer tw.trees[1].logTranscript(tw.cast.everyone())
	defer tw.trees[0].logTranscript(tw.cast.everyone())
	tw.caller = pick(tw.dice, tw.cast.ann, tw.cast.ann, tw.cast.pat, tw.cast.kim)
	tw.ally = tw.cast.quinn
	tw.etags = map[string]string{}
	tw.fillOpen()
	tw.fillDropBox()
	tw.fillClosed()
	tw.fillTeamsAndNames()
	if tw.caller.did != "" && tw.chance(35) {
		tw.narrow()
	}
	for range probesPerPair {
		tw.probe()
	}
}

func secrecyCases() []string {
	cases := []string{
		"trees differ in: hidden fields", "trees differ in: hidden fields in a list", "trees differ in: whether an asset exists",
		"a condition fails", "listing: a page", "find: a page", "find: an asset", open + ": GET done",
		"a spec is for a team", "closed by: a spec that has not started", "closed by: a place that has expired",
		"hidden by: the caller's scope", "hidden by: the owner's scope", "teams and names: 200", "teams and names: 403",
	}
	for _, folder := range []string{open, dropBox, closed} {
		cases = append(cases, folder+": check is false", folder+": delegation with filter size")
		for _, sent := range []string{"PUT", "PATCH", "DELETE", "envelope"} {
			cases = append(cases, folder+": "+sent+" refused")
			if folder != closed {
				cases = append(cases, folder+": "+sent+" done")
			}
		}
	}
	return cases
}

// answer is all that a caller can tell from a response.
type answer struct {
	Status int
	Header http.Header
	Body   string
}

// What differs between any two trees. The ids that the test chose are not among them.
var (
	randomIDs = regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}`)
	times     = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`)
	cursors   = regexp.MustCompile(`cursor=[^&>]+`)
)

func (tr *tree) answerOf(response *hubtest.Response) answer {
	normalise := func(text string) string {
		text = strings.ReplaceAll(text, tr.owner.did, "OWNER")
		text = times.ReplaceAllString(text, "TIME")
		text = cursors.ReplaceAllString(text, "cursor=CURSOR")
		return randomIDs.ReplaceAllStringFunc(text, func(id string) string {
			if strings.Contains(id, "-0000-4000-8000-") {
				return id
			}
			return "ID"
		})
	}
	a := answer{Status: response.Status, Header: http.Header{}, Body: normalise(string(response.Body))}
	for name, values := range response.Header {
		// The length follows from the body, in which times have more digits or fewer.
		if name != "Date" && name != "X-Request-Id" && name != "Content-Length" {
			a.Header.Set(name, normalise(strings.Join(values, ", ")))
		}
	}
	if response.Get("created_at") != "" {
		a.Header.Del("ETag") // A spec's follows from the time at which it was stored.
	}
	return a
}

// compare sends each tree its message, and requires the same answer from both.
func (tw *twins) compare(sender *person, messages [2]message) [2]*hubtest.Response {
	var responses [2]*hubtest.Response
	var answers [2]answer
	for i, m := range messages {
		from := sender
		if sender == tw.caller && tw.narrowed != nil {
			from = tw.narrowed[i]
		}
		responses[i] = tw.trees[i].send(from, m.method, m.path, m.body, m.headers...)
		answers[i] = tw.trees[i].answerOf(responses[i])
	}
	require.Equal(tw.trees[0].t, answers[0], answers[1], "%s tells the trees apart with %v", sender.name, messages[0])
	if etag := answers[0].Header.Get("ETag"); etag != "" {
		tw.etags[messages[0].path] = etag
	}
	return responses
}

// both sends one message to both trees, and returns the first of the two equal answers.
func (tw *twins) both(sender *person, m message) *hubtest.Response {
	return tw.compare(sender, [2]message{m, m})[0]
}
