package api

import "net/http"

// registryErrorType is the Content-Type of a problem that has registry errors. Docker's
// client does not look for them in application/problem+json, and prints that body whole.
const registryErrorType = jsonType

// registryErrorBody is an error as the clients of a container registry read it.
type registryErrorBody struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// registryCodes gives a status the code that those clients know it by. Any other is UNKNOWN.
var registryCodes = map[int]string{
	http.StatusBadRequest:            "UNSUPPORTED",
	http.StatusUnauthorized:          "UNAUTHORIZED",
	http.StatusForbidden:             "DENIED",
	http.StatusMethodNotAllowed:      "UNSUPPORTED",
	http.StatusRequestEntityTooLarge: "UNSUPPORTED",
	http.StatusTooManyRequests:       "TOOMANYREQUESTS",
	http.StatusServiceUnavailable:    "UNAVAILABLE",
}

func registryErrors(status int, detail string) []registryErrorBody {
	code, known := registryCodes[status]
	if !known {
		code = "UNKNOWN"
	}
	return []registryErrorBody{{Code: code, Message: detail}}
}
