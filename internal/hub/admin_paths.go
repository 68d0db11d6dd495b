package hub

import "github.com/caphub/caphub/capspec"

// The paths that stand for administration.
var (
	capabilitiesPath = adminPath("capabilities")
	checkPath        = adminPath("check")
	deliveriesPath   = adminPath("deliveries")
	auditPath        = adminPath("audit")
	requestsPath     = adminPath("requests")
	objectsPath      = adminPath("objects")
	teamsPath        = adminPath("teams")
	handoffsPath     = adminPath("handoffs")
	eventsPath       = adminPath("events")
)

func adminPath(name string) capspec.Path {
	path, err := capspec.ParsePath("", ".hub/"+name)
	if err != nil {
		panic(err)
	}
	return path
}
