// A Go suite that logs each response. DROP_WRITE omits POST /ship, and SYMBOL changes a request.
package orders

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"testing"

	"example.com/shop/internal/wsrectest"
)

func sendRequest(t *testing.T, client *http.Client, method, url string) string {
	request, _ := http.NewRequest(method, url, nil)
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestTickets(t *testing.T) {
	for _, name := range []string{"twin", "twin", "é > 100%"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first := sendRequest(t, http.DefaultClient, "POST", wsrectest.URL(t)+"/ticket")
			second := sendRequest(t, wsrectest.Client(t), "POST", os.Getenv("WSREC_URL")+"/ticket")
			log, _ := os.OpenFile(os.Getenv("VALUE_LOG"), os.O_APPEND|os.O_WRONLY, 0)
			defer log.Close()
			fmt.Fprintf(log, "%s=%s,%s\n", t.Name(), first, second)
		})
	}
}

func TestShips(t *testing.T) {
	sendRequest(t, http.DefaultClient, "POST", wsrectest.URL(t)+"/pay")
	if os.Getenv("DROP_WRITE") == "" {
		sendRequest(t, http.DefaultClient, "POST", wsrectest.URL(t)+"/ship")
	}
}

func TestSwallowsMiss(t *testing.T) {
	sendRequest(t, http.DefaultClient, "GET", wsrectest.URL(t)+"/quote?symbol="+os.Getenv("SYMBOL"))
}
