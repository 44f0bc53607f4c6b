# frozen_string_literal: true

require "json"
require "net/http"
require "socket"

module Wsrec
  CASSETTE_HEADER = "x-wsrec-cassette"
  # A name in this header has lower precedence than one that the user specifies.
  AUTO_CASSETTE_HEADER = "x-wsrec-auto-cassette"

  # A client for the wsrec server that the examples run under, configured from environment variables.
  class AdminClient
    LOOPBACK_PATTERN = /\A(?:(?:.+\.)?localhost|127(?:\.\d+){3}|\[?::1\]?)\z/i.freeze

    def self.encode_cassette(cassette)
      URI.encode_www_form_component(cassette).gsub("+", "%20")
    end

    def initialize(environment)
      @url = URI(environment["WSREC_URL"])
      @origins = [@url, *environment["WSREC_ORIGINS"].to_s.split(",").map { |origin| URI(origin) }]
      @relayed_hosts = environment["WSREC_PASSTHROUGH"].to_s.split(",")
      @admin_token = environment["WSREC_ADMIN_TOKEN"].to_s
    end

    # Calls the admin API and returns its parsed JSON response. It uses a socket, which WebMock and VCR don't intercept.
    def send_request(method, route, cassette, body = nil)
      content = body ? JSON.generate(body) : ""
      lines = [
        "#{method} /__wsrec#{route} HTTP/1.0",
        "host: #{@url.host}:#{@url.port}",
        "content-length: #{content.bytesize}",
        "#{CASSETTE_HEADER}: #{self.class.encode_cassette(cassette)}"
      ]
      lines << "authorization: Bearer #{@admin_token}" unless @admin_token.empty?
      response = TCPSocket.open(@url.hostname, @url.port) do |socket|
        socket.write([*lines, "", content].join("\r\n"))
        socket.read
      end
      head, _, text = response.force_encoding(Encoding::UTF_8).scrub.partition("\r\n\r\n")
      return JSON.parse(text) if head[9, 3] == "200"

      raise AdminError, "wsrec returned #{head[9, 3] || "no response"} for #{method} /__wsrec#{route}: #{text.strip}"
    rescue SystemCallError, SocketError => error
      raise AdminError, "No wsrec responds at WSREC_URL, #{@url}: #{error.message}"
    end

    # Adds the header `header_name`, with the block's value, to each Net::HTTP request that wsrec handles. That happens
    # as the request is sent, so that no signature or WebMock stub sees it.
    def intercept_net_http(header_name, &get_label)
      client = self
      interceptor = Module.new do
        define_method(:transport_request) do |request, &block|
          label = get_label.call
          next super(request, &block) if !label || request.key?(header_name) || !client.needs_cassette?(self, request)

          begin
            request[header_name] = label
            super(request, &block)
          ensure
            # A redirect or a later example may reuse the request.
            request.delete(header_name)
          end
        end
        private :transport_request
      end
      # WebMock replaces Net::HTTP with a subclass.
      Net::HTTP.ancestors.grep(Class).take_while { |ancestor| ancestor != Net::Protocol }.last.prepend(interceptor)
    end

    # Whether wsrec handles `request` on `connection`, and its path names no cassette. Names must not leak elsewhere.
    def needs_cassette?(connection, request)
      return !request.path.start_with?("/__wsrec/c/") if server_address?(connection.address, connection.port)

      connection.proxy? && server_address?(connection.proxy_address, connection.proxy_port) &&
        !relayed_address?(connection.address.downcase, connection.port)
    end

    private

    def server_address?(host, port)
      @origins.any? do |origin|
        is_same_host = host == origin.hostname || (LOOPBACK_PATTERN =~ host && LOOPBACK_PATTERN =~ origin.hostname)
        is_same_host && port.to_i == origin.port
      end
    end

    # In a pattern, a name includes its subdomains and may have a port.
    def relayed_address?(host, port)
      @relayed_hosts.any? do |pattern|
        name, pattern_port = pattern.match(/\A(?:\*?\.)?(.*?)(?::(\d+))?\z/).captures
        ".#{host}".end_with?(".#{name.delete("[]")}") && (pattern_port || port).to_i == port.to_i
      end
    end
  end
end
