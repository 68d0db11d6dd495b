package api

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/problem"
)

const authzenRoot = "access/v1/"

type metadataBody struct {
	PDP         string `json:"policy_decision_point"`
	Evaluation  string `json:"access_evaluation_endpoint"`
	Evaluations string `json:"access_evaluations_endpoint"`
	Subjects    string `json:"search_subject_endpoint"`
	Resources   string `json:"search_resource_endpoint"`
	Actions     string `json:"search_action_endpoint"`
}

func authzenMetadata(r *request) error {
	if err := r.identify(); err != nil {
		return err
	}
	// A client compares this with the URL that it started from, so the DID is spelt as it was there.
	pdp := r.PublicURL + strings.TrimPrefix(r.http.URL.RawPath, "/.well-known/authzen-configuration")
	root := pdp + "/" + authzenRoot
	return sendJSON(r, http.StatusOK, metadataBody{
		PDP:         pdp,
		Evaluation:  root + "evaluation",
		Evaluations: root + "evaluations",
		Subjects:    root + "search/subject",
		Resources:   root + "search/resource",
		Actions:     root + "search/action",
	})
}

// echoRequestID has a strict hub send back even an id that is too long for its log.
func (r *request) echoRequestID() {
	if !r.AuthZENStrict {
		return
	}
	if id := r.http.Header.Get(requestIDHeader); id != "" {
		r.setHeader(requestIDHeader, id)
	}
}

// readAuthZEN reads and parses the body of an AuthZEN request.
func readAuthZEN[T any](r *request, parse func(authzen.PDP, []byte) (*T, error)) (*T, error) {
	parsed, err := parseAuthZEN(r, parse)
	if err != nil && r.AuthZENStrict {
		// The specification has a 401 for a caller without credentials, whatever it sent.
		if refusal := r.Hub.RequireEvaluator(r.ctx, &r.call); refusal != nil {
			return nil, refusal
		}
	}
	return parsed, err
}

func parseAuthZEN[T any](r *request, parse func(authzen.PDP, []byte) (*T, error)) (*T, error) {
	if r.AuthZENStrict {
		declared := strings.Join(r.http.Header.Values("Content-Type"), ", ")
		if mediaType, _, err := mime.ParseMediaType(declared); err != nil || mediaType != jsonType {
			return nil, problem.New(problem.Malformed,
				"the Content-Type is %.100q, and with --authzen-strict it must be %s", declared, jsonType)
		}
	}
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return nil, err
	}
	return parse(authzen.PDP{Owner: r.call.Owner, Strict: r.AuthZENStrict}, body)
}

type evaluationBody struct {
	Decision bool `json:"decision"`
	Context  struct {
		Reason capspec.Reason  `json:"reason,omitzero"`
		CapID  uuid.UUID       `json:"cap_id,omitzero"`
		Omit   []capspec.Field `json:"omit,omitzero"`
		Locked []capspec.Field `json:"locked,omitzero"`
		Error  struct {
			Status  int    `json:"status"`
			Message string `json:"message"`
		} `json:"error,omitzero"`
	} `json:"context"`
}

func evaluationView(d *capspec.Decision, item *authzen.Item) evaluationBody {
	body := evaluationBody{Decision: d.Allowed}
	body.Context.Reason = d.Reason
	body.Context.CapID = d.CapID
	body.Context.Omit = d.Omit()
	body.Context.Locked = d.Locked(item.Envelope.Operation)
	if item.Err != nil {
		body.Context.Error.Status = http.StatusBadRequest
		body.Context.Error.Message = item.Err.Error()
	}
	return body
}

func evaluate(parse func(authzen.PDP, []byte) (*authzen.Batch, error)) func(*request) error {
	return func(r *request) error {
		batch, err := readAuthZEN(r, parse)
		if err != nil {
			return err
		}
		decisions, err := r.Hub.Evaluate(r.ctx, &r.call, batch)
		if err != nil {
			return err
		}
		answers := make([]evaluationBody, len(decisions))
		for i, d := range decisions {
			answers[i] = evaluationView(&d, &batch.Items[i])
		}
		if batch.Single {
			return sendJSON(r, http.StatusOK, answers[0])
		}
		return sendJSON(r, http.StatusOK, map[string][]evaluationBody{"evaluations": answers})
	}
}

type searchBody struct {
	Page struct {
		NextToken string `json:"next_token"`
		Count     int    `json:"count"`
	} `json:"page"`
	Context struct {
		Complete bool     `json:"complete"`
		Reason   string   `json:"reason,omitzero"`
		Unlisted []string `json:"unlisted,omitzero"`
	} `json:"context"`
	Results []entityBody `json:"results"`
}

type entityBody struct {
	Type string `json:"type,omitzero"`
	ID   string `json:"id,omitzero"`
	Name string `json:"name,omitzero"`
}

func search(entity authzen.Entity) func(*request) error {
	return func(r *request) error {
		s, err := readAuthZEN(r, func(pdp authzen.PDP, body []byte) (*authzen.Search, error) {
			return authzen.ParseSearch(pdp, entity, body)
		})
		if err != nil {
			return err
		}
		paging := hub.Paging{Cursor: s.Token, Limit: min(cmp.Or(s.Limit, defaultLimit), maxLimit)}
		found, err := r.Hub.Search(r.ctx, &r.call, s, paging)
		if err != nil {
			return err
		}
		answer := searchBody{Results: views(found.Items, func(name string) entityBody {
			if entity == authzen.Actions {
				return entityBody{Name: name}
			}
			return entityBody{Type: s.Type, ID: name}
		})}
		answer.Page.NextToken = found.Next
		answer.Page.Count = len(found.Items)
		answer.Context.Reason = whyIncomplete(&found)
		answer.Context.Complete = answer.Context.Reason == ""
		answer.Context.Unlisted = found.Unlisted[:min(len(found.Unlisted), defaultLimit)]
		return sendJSON(r, http.StatusOK, answer)
	}
}

// whyIncomplete says why a search may lack results. It is empty if the search lacks none.
func whyIncomplete(found *hub.Found) string {
	var reasons []string
	if len(found.Unlisted) > 0 {
		reasons = append(reasons, fmt.Sprintf("more may be allowed through %d patterns or groups, "+
			"whose members cannot be listed: evaluate each one that you know of", len(found.Unlisted)))
	}
	if len(found.Missing) > 0 {
		reasons = append(reasons, "more may be allowed by specs that could not be judged without "+
			strings.Join(found.Missing, " and "))
	}
	return strings.Join(reasons, "; ")
}
