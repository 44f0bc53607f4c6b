# An RSpec suite that logs each response. DROP_WRITE omits POST /ship, and SYMBOL changes two requests.
require "net/http"
require "securerandom"

def send_request(method, path)
  url = URI(ENV["WSREC_URL"])
  Net::HTTP.start(url.host, url.port) { |http| http.send_request(method, path, method == "GET" ? nil : "").body }
end

def log_value(name, value = send_request("GET", "/ticket"))
  File.write(ENV["VALUE_LOG"], "#{name}=#{value}\n", mode: "a")
end

RSpec.configure do |config|
  config.before(:suite) { log_value("suite", send_request("POST", "/open")) }
  config.around(:example, :retry) { |example| 2.times { example.run } }
end

RSpec.describe "orders" do
  log_value("file")

  before(:context) do
    @name = SecureRandom.uuid
    @id = send_request("PUT", "/buckets/#{@name}")
  end
  after(:context) { send_request("DELETE", "/buckets/#{@name}") }

  it("reads the bucket") { expect(send_request("GET", "/buckets/#{@id}")).to eq(@name) }
  it("twin") { log_value("first twin") }
  context("twin") { it("of #{Object.new} > é") { log_value("nested") } }
  it("twin") { log_value("last twin") }
  it { expect(log_value("anonymous")).to be_positive }
  it("retries", :retry) { send_request("POST", "/pay") }
  it("swallows a miss") { send_request("GET", "/quote?symbol=#{ENV["SYMBOL"]}") }
  it("starts a process") { log_value("curl", `curl -s $WSREC_URL/ticket`) }

  it "ships" do
    send_request("POST", "/pay")
    send_request("POST", "/ship") unless ENV["DROP_WRITE"]
  end

  context "with a miss in a hook" do
    before(:context) { send_request("GET", "/quote?symbol=#{ENV["SYMBOL"]}") }
    it("fails") {}
  end
end
