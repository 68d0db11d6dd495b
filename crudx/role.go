package crudx

import "fmt"

// Role names a usual set of levels, in a hold's crew or in an access request.
type Role string

// The roles, from the weakest to the strongest.
const (
	RoleRead  Role = "read"
	RoleWrite Role = "write"
	RoleAdmin Role = "admin"
	RoleOwner Role = "owner"
)

var roles = map[Role]struct{ data, management Set }{
	RoleRead:  {Read, None},
	RoleWrite: {Create | Read | Update, None},
	RoleAdmin: {All &^ Execute, All &^ Execute},
	RoleOwner: {All, All},
}

// ParseRole reads the name of a role.
func ParseRole(s string) (Role, error) {
	if _, ok := roles[Role(s)]; !ok {
		return "", fmt.Errorf("%q is not a role: use read, write, admin or owner", s)
	}
	return Role(s), nil
}

// Data returns what the role may do with the data.
func (r Role) Data() Set { return roles[r].data }

// Management returns what the role may do with a hold's crew and barred records.
func (r Role) Management() Set { return roles[r].management }
