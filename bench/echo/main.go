// Command echo answers a POST with its own body: the least that a gin server can do.
package main

import (
	"log"
	"net/http"
	"os"
	"runtime"

	"github.com/gin-gonic/gin"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: echo ADDRESS")
	}
	// The hub has the same ballast. Without it a heap this small is collected many times a second.
	ballast := make([]byte, 32<<20)
	gin.SetMode(gin.ReleaseMode)
	engine := gin.New()
	engine.GET("/readyz", func(*gin.Context) {})
	engine.POST("/.identity/:did/check", func(c *gin.Context) {
		body, err := c.GetRawData()
		if err != nil {
			c.Status(http.StatusBadRequest)
			return
		}
		c.Data(http.StatusOK, "application/json", body)
	})
	err := http.ListenAndServe(os.Args[1], engine)
	runtime.KeepAlive(ballast)
	log.Fatal(err)
}
