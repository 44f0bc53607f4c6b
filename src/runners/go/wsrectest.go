// Package wsrectest gives each test its own wsrec cassette. Run the tests with
//
//	wsrec serve -- go test -count=1 ./...
//
// A request that matches no recording fails the test, and so does a recorded write that the test does not send.
package wsrectest

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
)

const cassetteHeader = "x-wsrec-cassette"

var (
	// These are captured before a test can change the working directory or replace http.DefaultTransport.
	packagePath   = findPackagePath()
	baseTransport = http.DefaultTransport
	adminClient   = &http.Client{Transport: &http.Transport{}}
	// cassetteStarts maps each running testing.TB to the *sync.Once that starts its cassette.
	cassetteStarts sync.Map
)

// URL returns the base URL of t's cassette. Call it in each test or subtest that sends requests.
func URL(t testing.TB) string {
	t.Helper()
	return os.Getenv("WSREC_URL") + "/__wsrec/c/" + startCassette(t)
}

// Client returns a client that names t's cassette in each request that wsrec handles. Use it under --forward,
// with named upstreams, or where a base URL can't have a path.
func Client(t testing.TB) *http.Client {
	t.Helper()
	return &http.Client{Transport: cassetteTransport(startCassette(t))}
}

// startCassette starts t's cassette once, finishes it when t ends, and returns its percent-encoded name.
func startCassette(t testing.TB) string {
	t.Helper()
	levels := strings.Split(strings.ReplaceAll(t.Name(), ">", "›"), "/")
	cassette := url.PathEscape("go > " + packagePath + " > " + strings.Join(levels, " > "))
	once, _ := cassetteStarts.LoadOrStore(t, new(sync.Once))
	once.(*sync.Once).Do(func() {
		if _, err := callAdminAPI("/reset", cassette, ""); err != nil {
			t.Fatalf("wsrec: %v", err)
		}
		t.Cleanup(func() { finishCassette(t, cassette) })
	})
	return cassette
}

func finishCassette(t testing.TB, cassette string) {
	cassetteStarts.Delete(t)
	report, err := callAdminAPI("/finish", cassette, fmt.Sprintf(`{"passed": %t}`, !t.Failed() && !t.Skipped()))
	if err != nil {
		t.Errorf("wsrec: %v", err)
	}
	for _, miss := range report.Misses {
		t.Errorf("wsrec: %s", miss.Message)
	}
	// A changed write is both a miss and unsent, and the report of the miss shows the difference.
	if len(report.Misses) == 0 && report.Message != "" {
		t.Errorf("wsrec: %s", report.Message)
	}
}

type testReport struct {
	Message string
	Misses  []struct{ Message string }
}

func callAdminAPI(route, cassette, body string) (report testReport, err error) {
	serverURL := os.Getenv("WSREC_URL")
	if serverURL == "" {
		return report, fmt.Errorf(`WSREC_URL is not set: run the tests with "wsrec serve -- go test -count=1 ./..."`)
	}
	request, err := http.NewRequest(http.MethodPost, serverURL+"/__wsrec"+route, strings.NewReader(body))
	if err != nil {
		return report, err
	}
	request.Header.Set(cassetteHeader, cassette)
	if token := os.Getenv("WSREC_ADMIN_TOKEN"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return report, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return report, fmt.Errorf("POST %s returned %s: %s", request.URL, response.Status, text)
	}
	err = json.NewDecoder(response.Body).Decode(&report)
	return report, err
}

// cassetteTransport is an http.RoundTripper whose value is a percent-encoded cassette name.
type cassetteTransport string

func (cassette cassetteTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	// Test names must not leak to other servers.
	proxy, _ := http.ProxyFromEnvironment(request)
	if isServer(request.URL) || proxy != nil && isServer(proxy) && !isRelayed(request.URL) {
		request = request.Clone(request.Context())
		request.Header.Set(cassetteHeader, string(cassette))
	}
	return baseTransport.RoundTrip(request)
}

func isServer(address *url.URL) bool {
	origins := "," + os.Getenv("WSREC_URL") + "," + os.Getenv("WSREC_ORIGINS") + ","
	return strings.Contains(strings.ReplaceAll(origins, "//localhost:", "//127.0.0.1:"),
		"//"+strings.Replace(address.Host, "localhost:", "127.0.0.1:", 1)+",")
}

// isRelayed reports whether wsrec passes requests for address on without reading them.
func isRelayed(address *url.URL) bool {
	host := "." + strings.ToLower(address.Host)
	if address.Port() == "" {
		host += map[string]string{"http": ":80", "https": ":443"}[address.Scheme]
	}
	for _, pattern := range strings.Split(os.Getenv("WSREC_PASSTHROUGH"), ",") {
		suffix := "." + strings.TrimLeft(pattern, "*.")
		if strings.HasSuffix(host, suffix) || strings.Contains(host, suffix+":") {
			return true
		}
	}
	return false
}

// findPackagePath returns the import path of the package under test, which is in the working directory.
func findPackagePath() string {
	directory, _ := os.Getwd()
	for root := directory; root != filepath.Dir(root); root = filepath.Dir(root) {
		content, _ := os.ReadFile(filepath.Join(root, "go.mod"))
		if match := regexp.MustCompile(`(?m)^module\s+"?([^\s"]+)`).FindSubmatch(content); match != nil {
			return string(match[1]) + filepath.ToSlash(directory[len(root):])
		}
	}
	return filepath.Base(directory)
}
