package keys

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	pdsFragment = "#atproto_pds"
	pdsType     = "AtprotoPersonalDataServer"
)

// service is an entry of a document's "service".
type service struct {
	id    string
	types []string
	// plain are the strings that are the endpoint or its elements, and nested those inside its objects.
	plain, nested []string
	// written is the endpoint's JSON.
	written string
}

// endpointObject has the members in which the drafts of hubs, and services like them, list their addresses.
type endpointObject struct {
	Instances stringList `json:"instances"`
	Instance  stringList `json:"instance"`
	Nodes     stringList `json:"nodes"`
	Locations stringList `json:"locations"`
	Origins   stringList `json:"origins"`
	URI       stringList `json:"uri"`
}

func parseServices(entries valueList) []service {
	var services []service
	for _, value := range entries {
		var raw struct {
			ID       stringList     `json:"id"`
			Types    stringList     `json:"type"`
			Endpoint jsontext.Value `json:"serviceEndpoint"`
		}
		if json.Unmarshal(value, &raw) != nil || raw.Endpoint == nil {
			continue
		}
		s := service{types: raw.Types, written: string(raw.Endpoint)}
		if len(raw.ID) == 1 {
			s.id = raw.ID[0]
		}
		s.plain, s.nested = parseEndpoint(raw.Endpoint)
		services = append(services, s)
	}
	return services
}

func parseEndpoint(endpoint jsontext.Value) (plain, nested []string) {
	var elements valueList
	if json.Unmarshal(endpoint, &elements) != nil {
		return nil, nil
	}
	for _, element := range elements {
		var text string
		var o endpointObject
		if json.Unmarshal(element, &text) == nil && text != "" {
			plain = append(plain, text)
		} else if json.Unmarshal(element, &o) == nil {
			nested = append(nested, slices.Concat(o.Instances, o.Instance, o.Nodes, o.Locations, o.Origins, o.URI)...)
		}
	}
	return plain, nested
}

// Service returns the first http or https URL among the services of a type, such as
// "IdentityHub". One that is given directly comes before any inside an object.
//
// If there is none, ok is false and endpoint is for an error to quote: the JSON that the
// first such service has in place of a URL, or "".
func (d *Document) Service(serviceType string) (endpoint string, ok bool) {
	return firstURL(d.servicesWhere(func(s service) bool { return slices.Contains(s.types, serviceType) }))
}

// PDS is like [Document.Service] for the atproto PDS. That is the service "#atproto_pds",
// whatever stands before it. Only in a document that has no such id does the type decide.
func (d *Document) PDS() (endpoint string, ok bool) {
	named := d.servicesWhere(func(s service) bool { return d.relative(s.id) == pdsFragment })
	if len(named) == 0 {
		// atproto asks only that the id end so.
		named = d.servicesWhere(func(s service) bool { return strings.HasSuffix(s.id, pdsFragment) })
	}
	if len(named) == 0 {
		return d.Service(pdsType)
	}
	// Of several, atproto takes the first that also has the type.
	for _, s := range named {
		if slices.Contains(s.types, pdsType) {
			return firstURL([]service{s})
		}
	}
	return firstURL(named)
}

func (d *Document) servicesWhere(matches func(service) bool) []service {
	var found []service
	for _, s := range d.services {
		if matches(s) {
			found = append(found, s)
		}
	}
	return found
}

func firstURL(services []service) (endpoint string, ok bool) {
	if len(services) == 0 {
		return "", false
	}
	var plain, nested []string
	for _, s := range services {
		plain = append(plain, s.plain...)
		nested = append(nested, s.nested...)
	}
	for _, candidate := range slices.Concat(plain, nested) {
		scheme, _, found := strings.Cut(candidate, "://")
		if found && (strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "http")) {
			return candidate, true
		}
	}
	return services[0].written, false
}
