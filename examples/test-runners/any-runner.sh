# In this directory: npx wsrec serve -- sh any-runner.sh
set -e
admin="$WSREC_URL/__wsrec"

# Runs a test in a cassette of its own: NAME FUNCTION
run_test() {
  curl -fsS -o /dev/null -X PUT "$admin/cassette" -d "{\"cassette\": \"$1\"}"
  curl -fsS -o /dev/null -X POST "$admin/reset"
  "$2"
  test "$(curl -fsS -X POST "$admin/finish")" = '{"unsent":[]}'
  echo "ok $1"
}

test_known_symbol() { curl -s "$WSREC_URL/quotes/IBM" | grep -q 142.5; }
test_unknown_symbol() { curl -s "$WSREC_URL/quotes/NONE" | grep -q 'Not found'; }

run_test 'a known symbol' test_known_symbol
run_test 'an unknown symbol' test_unknown_symbol
