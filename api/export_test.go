package api

// Routes returns the method and the pattern of every route.
func Routes() (routes [][2]string) {
	for _, route := range New(Config{}).(*server).engine.Routes() {
		routes = append(routes, [2]string{route.Method, route.Path})
	}
	return routes
}
