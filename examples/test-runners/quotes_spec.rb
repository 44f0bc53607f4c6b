# In this directory: npx wsrec serve -- rspec quotes_spec.rb
require "json"
require "net/http"

RSpec.describe "quotes" do
  def get_quote(symbol)
    Net::HTTP.get_response(URI("#{ENV.fetch("WSREC_URL")}/quotes/#{symbol}"))
  end

  it "has a known symbol" do
    expect(JSON.parse(get_quote("IBM").body)).to eq("symbol" => "IBM", "price" => 142.5)
  end

  it "has no unknown symbol" do
    expect(get_quote("NONE").code).to eq("404")
  end
end
