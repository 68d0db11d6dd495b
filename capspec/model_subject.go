package capspec

import (
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const maxGroups = 1000

// MarshalJSON writes the caller as the "subject" of an envelope.
func (c Caller) MarshalJSON() ([]byte, error) { return c.json(), nil }

// UnmarshalJSON reads the "subject" of an envelope.
func (c *Caller) UnmarshalJSON(data []byte) error {
	v, err := jsondoc.Read(data)
	if err != nil {
		return err
	}
	*c = Caller{}
	return c.decode(v)
}

func (c *Caller) json() jsondoc.Value {
	var out jsondoc.Builder
	out.AddText("did", string(c.DID))
	out.AddText("handle", c.Handle)
	out.AddText("user", c.User)
	if len(c.Groups) > 0 {
		out.Add("groups", jsondoc.List(c.Groups, jsondoc.Quote))
	}
	return out.Value()
}

func (c *Caller) decode(v jsondoc.Value) error {
	parseName := func(s string) (string, error) { return s, checkName(s) }
	for name, value := range v.Members() {
		var err error
		switch string(name) {
		case "did":
			c.DID, err = jsondoc.Parse(value, ParseDID)
		case "handle":
			c.Handle, err = jsondoc.Parse(value, parseHandle)
		case "user":
			c.User, err = jsondoc.Parse(value, parseName)
		case "groups":
			c.Groups, err = jsondoc.Each(value, maxGroups, "groups", func(v jsondoc.Value) (string, error) {
				return jsondoc.Parse(v, parseName)
			})
		default:
			return jsondoc.UnknownMember(string(name), []string{"did", "handle", "user", "groups"})
		}
		if err != nil {
			return problem.At(jsondoc.Pointer(string(name)), err)
		}
	}
	return v.Expect(jsondoc.Object)
}
