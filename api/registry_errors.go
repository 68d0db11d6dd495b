package api

import "net/http"

// registryErrorType is the Content-Type of a problem that has registry errors.
const registryErrorType = "application/problem+json"

// registryErrorBody is an error as the clients of a container registry read it.
type registryErrorBody struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func registryErrors(status int, detail string) []registryErrorBody {
	code := "UNKNOWN"
	if status == http.StatusUnauthorized {
		code = "UNAUTHORIZED"
	}
	return []registryErrorBody{{Code: code, Message: detail}}
}
