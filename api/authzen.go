package api

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/hub"
)

const authzenRoot = "access/v1/"

func authzenMetadata(r *request) error {
	if err := r.identify(); err != nil {
		return err
	}
	// A client compares this with the URL that it started from, so the DID is spelt as it was there.
	pdp := r.PublicURL + strings.TrimPrefix(r.http.URL.RawPath, "/.well-known/authzen-configuration")
	root := pdp + "/" + authzenRoot
	return sendJSON(r, http.StatusOK, struct {
		PDP         string `json:"policy_decision_point"`
		Evaluation  string `json:"access_evaluation_endpoint"`
		Evaluations string `json:"access_evaluations_endpoint"`
		Subjects    string `json:"search_subject_endpoint"`
		Resources   string `json:"search_resource_endpoint"`
		Actions     string `json:"search_action_endpoint"`
	}{pdp, root + "evaluation", root + "evaluations", root + "search/subject", root + "search/resource", root + "search/action"})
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

func evaluate(parse func(capspec.DID, []byte) (*authzen.Batch, error)) func(*request) error {
	return func(r *request) error {
		body, err := r.body(maxSmallBody, parsedCopies)
		if err != nil {
			return err
		}
		batch, err := parse(r.call.Owner, body)
		if err != nil {
			return err
		}
		decisions, err := r.Hub.Evaluate(r.ctx, &r.call, batch)
		if err != nil {
			return err
		}
		answers := make([]evaluationBody, len(decisions))
		for i, d := range decisions {
			context := &answers[i].Context
			answers[i].Decision, context.Reason, context.CapID, context.Omit = d.Allowed, d.Reason, d.CapID, d.Omit()
			context.Locked = d.Locked(batch.Items[i].Envelope.Operation)
			if err := batch.Items[i].Err; err != nil {
				context.Error.Status, context.Error.Message = http.StatusBadRequest, err.Error()
			}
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
		body, err := r.body(maxSmallBody, parsedCopies)
		if err != nil {
			return err
		}
		s, err := authzen.ParseSearch(r.call.Owner, entity, body)
		if err != nil {
			return err
		}
		found, err := r.Hub.Search(r.ctx, &r.call, s, hub.Paging{Cursor: s.Token, Limit: min(cmp.Or(s.Limit, defaultLimit), maxLimit)})
		if err != nil {
			return err
		}
		answer := searchBody{Results: views(found.Items, func(name string) entityBody {
			if entity == authzen.Actions {
				return entityBody{Name: name}
			}
			return entityBody{Type: s.Type, ID: name}
		})}
		answer.Page.NextToken, answer.Page.Count = found.Next, len(found.Items)
		if answer.Context.Complete = len(found.Unlisted) == 0; !answer.Context.Complete {
			answer.Context.Unlisted = found.Unlisted[:min(len(found.Unlisted), defaultLimit)]
			answer.Context.Reason = fmt.Sprintf("more may be allowed through %d patterns or groups, whose members cannot be listed: evaluate each one that you know of", len(found.Unlisted))
		}
		return sendJSON(r, http.StatusOK, answer)
	}
}
