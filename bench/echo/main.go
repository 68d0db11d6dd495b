// Command echo answers a POST with its own body: the least that a gin server can do.
package main

import (
	"log"
	"net/http"
	"os"

	"github.com/gin-gonic/gin"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: echo ADDRESS")
	}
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
	log.Fatal(http.ListenAndServe(os.Args[1], engine))
}
