# frozen_string_literal: true

require "set"
require_relative "cassette_names"
require_relative "client"

module Wsrec
  # Tracks the cassette of the running example or hook.
  class Session
    # The environment variable from which a child process inherits the cassette of its test.
    CASSETTE_VARIABLE = "WSREC_TEST_CASSETTE"

    # Raises `AdminError`, and changes nothing, if the admin API is unavailable.
    def initialize(environment, is_automatic)
      @client = AdminClient.new(environment)
      @is_automatic = is_automatic
      @process_id = Process.pid
      # The wrapped command may run several processes at once, each of which repeats the suite's hooks.
      @root_cassette = CassetteNames.join("worker:#{@process_id}", "rspec")
      @names = CassetteNames.new(@root_cassette)
      # parallel_tests and turbo_tests set this variable.
      @is_parallel = environment.key?("TEST_ENV_NUMBER")
      @inherited_label = environment[CASSETTE_VARIABLE].to_s
      @active_cassettes = []
      @file_cassettes = Set.new
      # For each cassette that has been started, the journal id of its last reported miss.
      @last_miss_ids = {}
      @client.send_request("GET", "/mode", @root_cassette)
      @client.intercept_net_http(is_automatic ? AUTO_CASSETTE_HEADER : CASSETTE_HEADER) { label }
    end

    def nested?
      !@inherited_label.empty?
    end

    def active?
      !@active_cassettes.empty?
    end

    # Returns the cassette of a group or an example. One that is defined at run time, as in the tests of an RSpec
    # extension, has none, and is part of the example that runs it.
    def find_cassette(node)
      @names.find_cassette(node) unless RSpec.configuration.dry_run?
    end

    # Calls the block, which defines and returns a top-level group, in the cassette of `file`.
    def define_group(file, &block)
      file_cassette = @names.get_file_cassette(file)
      start_attempt(file_cassette) if @file_cassettes.add?(file_cassette)
      group = with_cassette(file_cassette, &block)
      @names.add_group(group, file_cassette)
      Wsrec.report_error(collect_misses(file_cassette), "the body of a group")
      group
    end

    # Calls the block, which runs the suite's hooks and groups, in the root cassette.
    def run_suite(&block)
      start_attempt(@root_cassette)
      with_cassette(@root_cassette, &block)
    ensure
      has_passed = !RSpec.world.non_example_failure
      @file_cassettes.each { |cassette| finish_attempt(cassette, has_passed, true) }.clear
      Wsrec.report_error(finish_attempt(@root_cassette, has_passed, true), "a suite hook")
    end

    def start_attempt(cassette)
      @last_miss_ids[cassette] = 0
      @client.send_request("POST", "/reset", cassette)
    end

    # Returns the error message for the new misses in `cassette`, or else for its unsent writes, or nil.
    def finish_attempt(cassette, has_passed, is_partial)
      report = @client.send_request("POST", "/finish", cassette, passed: has_passed, partial: is_partial)
      # A changed write is both a miss and unsent, and the report of the miss shows the difference.
      report.key?("misses") ? describe_new_misses(cassette, report["misses"]) : report["message"]
    end

    # Returns the error message for the new misses in `cassette`, or nil.
    def collect_misses(cassette)
      describe_new_misses(cassette, @client.send_request("GET", "/requests?result=miss", cassette))
    end

    def activate_cassette(cassette)
      @active_cassettes.push(cassette)
      publish_cassette
    end

    def deactivate_cassette
      @active_cassettes.pop
      publish_cassette
    end

    def with_cassette(cassette)
      activate_cassette(cassette)
      yield
    ensure
      deactivate_cassette
    end

    private

    # Returns the value of the cassette header, or nil.
    def label
      return @inherited_label if nested?

      AdminClient.encode_cassette(@active_cassettes.last) if active?
    end

    # Makes the active cassette apply to child processes and to other clients than Net::HTTP.
    def publish_cassette
      ENV[CASSETTE_VARIABLE] = label
      # The server's default can't tell concurrent processes apart.
      return if @is_parallel || Process.pid != @process_id

      body = { cassette: @active_cassettes.last, automatic: @is_automatic }
      @client.send_request("PUT", "/cassette", @root_cassette, body)
    end

    def describe_new_misses(cassette, entries)
      new_entries = entries.select { |entry| entry["id"] > @last_miss_ids[cassette] }
      return if new_entries.empty?

      @last_miss_ids[cassette] = new_entries.last["id"]
      new_entries.map { |entry| entry["message"] }.uniq.join("\n\n")
    end
  end
end
