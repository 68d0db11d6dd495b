package main

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
)

const (
	smallRecord = `{"title":"A small record","count":1}`
	// putPaths is enough that no two connections write to one at a time.
	putPaths = 4096
)

// checks returns the load that asks the questions, so many to a request.
func (o *owner) checks(questions []question, batch int) *load {
	l := &load{address: o.address}
	for asked := range slices.Chunk(questions, batch) {
		body := []byte(asked[0].envelope())
		if batch > 1 {
			body = jsonArray(each(asked, question.envelope))
		}
		request := post(o.address, o.root+"/check", o.service.token, body)
		l.exchanges = append(l.exchanges, exchange{request, decides("allowed", asked...)})
	}
	return l
}

// writes returns the load that creates small assets in a collection.
func (o *owner) writes(collection string) *load {
	request := post(o.address, o.root+"/collections/"+collection, o.service.token, []byte(smallRecord))
	return &load{address: o.address, exchanges: []exchange{{request, holds(`"collections/` + collection + "/")}}}
}

// puts returns the load that writes small assets at paths of its own choice, again and again.
func (o *owner) puts(collection string) *load {
	return &load{address: o.address, exchanges: generate(putPaths, func(i int) exchange {
		path := fmt.Sprintf("collections/%s/%d", collection, i)
		request := wireRequest(http.MethodPut, o.address, o.root+"/"+path, o.service.token, []byte(smallRecord))
		return exchange{request, holds(`"path":"` + path + `"`)}
	})}
}

// reads returns the load that reads what [owner.puts] has written.
func (o *owner) reads(collection string) *load {
	return &load{address: o.address, exchanges: generate(putPaths, func(i int) exchange {
		path := fmt.Sprintf("%s/collections/%s/%d", o.root, collection, i)
		return exchange{wireRequest(http.MethodGet, o.address, path, o.service.token, nil), holds(smallRecord)}
	})}
}

// holds returns the test that an answer has a text in it.
func holds(text string) func([]byte) bool {
	wanted := []byte(text)
	return func(answer []byte) bool { return bytes.Contains(answer, wanted) }
}
