// In this directory:
//
//	npx wsrec init --runner go
//	npx wsrec serve -- go test -count=1 ./...
package quotes

import (
	"net/http"
	"testing"

	"example.com/quotes/internal/wsrectest"
)

func TestQuoteStatus(t *testing.T) {
	for symbol, expectedStatus := range map[string]int{"IBM": 200, "NONE": 404} {
		symbol, expectedStatus := symbol, expectedStatus
		t.Run(symbol, func(t *testing.T) {
			t.Parallel()
			response, err := http.Get(wsrectest.URL(t) + "/quotes/" + symbol)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if response.StatusCode != expectedStatus {
				t.Errorf("status = %d, expected %d", response.StatusCode, expectedStatus)
			}
		})
	}
}
