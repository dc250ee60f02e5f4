// Checks one bucket's history, read as JSON from standard input, and prints Ok, Illegal or Unknown.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"time"

	"github.com/anishathalye/porcupine"
)

// The ETag of each key, or "" when it is absent. A listing spans the keys, so they are one state.
type bucket [3]string

type request struct {
	Kind   string // put, put-if, get, delete or list
	Key    int
	Value  string
	Expect string // For put-if: "" is If-None-Match: *, and anything else If-Match.
	Start  int64
	End    int64
	Status string // done, refused (by its condition) or unknown (no answer: it may yet apply)
	Seen   bucket
}

func step(state, input, _ any) (bool, any) {
	keys, r := state.(bucket), input.(request)
	switch r.Kind {
	case "get":
		return r.Seen[r.Key] == keys[r.Key], keys
	case "list":
		return r.Seen == keys, keys
	case "put-if":
		if keys[r.Key] != r.Expect {
			return r.Status != "done", keys
		}
	}
	keys[r.Key] = r.Value
	return r.Status != "refused", keys
}

func main() {
	var requests []request
	if err := json.NewDecoder(os.Stdin).Decode(&requests); err != nil {
		log.Fatal(err)
	}
	history := make([]porcupine.Operation, len(requests))
	for i, r := range requests {
		if r.Status == "unknown" {
			r.End = math.MaxInt64
		}
		history[i] = porcupine.Operation{Input: r, Call: r.Start, Return: r.End}
	}
	model := porcupine.Model{Init: func() any { return bucket{} }, Step: step}
	fmt.Println(porcupine.CheckOperationsTimeout(model, history, time.Minute))
}
