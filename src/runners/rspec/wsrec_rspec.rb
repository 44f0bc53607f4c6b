# frozen_string_literal: true

# Gives each RSpec example its own cassette. RSpec requires this file through SPEC_OPTS, which no other program reads.
# Cassette names and request attribution match the other plug-ins.
module Wsrec
  MINIMUM_RSPEC_VERSION = "3.6"

  class << self
    # Returns the `Session`, or nil if examples are not named. It starts after the spec helper has loaded, because a
    # default gem that is required before Bundler's setup can conflict with the version in Gemfile.lock.
    def session
      return @session if defined?(@session)

      @session = nil
      require_relative "wsrec/session"
      @session = Session.new(ENV, @is_automatic)
    rescue AdminError => error
      abort "wsrec: #{error.message}" unless @is_automatic
      print_warning(error.message)
    end

    def install_hooks
      runner = ENV["WSREC_RUNNER"].to_s
      return if ENV["WSREC_URL"].to_s.empty? || !["", "auto", "rspec"].include?(runner)

      version = RSpec::Core::Version::STRING
      if (version.split(".").map(&:to_i) <=> MINIMUM_RSPEC_VERSION.split(".").map(&:to_i)) < 0
        return print_warning("That requires RSpec #{MINIMUM_RSPEC_VERSION} or later, not #{version}.")
      end

      @is_automatic = runner != "rspec"
      RSpec.configuration.backtrace_exclusion_patterns << /#{Regexp.escape(__dir__)}/
      RSpec::Core::Configuration.prepend(SuiteHooks)
      RSpec::Core::ExampleGroup.singleton_class.prepend(GroupHooks)
      RSpec::Core::Example.prepend(ExampleHooks)
    end

    # Returns the session if it names examples itself. A run that another test has started is part of that test.
    def naming_session
      session if session && !session.nested?
    end

    # Fails the run for a miss that belongs to no example.
    def report_error(message, location)
      return unless message

      failure = Failure.new(message).tap { |error| error.set_backtrace([]) }
      RSpec.configuration.reporter.notify_non_example_exception(failure, "An error occurred in #{location}.")
    end

    private

    def print_warning(reason)
      $stderr.puts "wsrec: RSpec's examples are not named. #{reason}"
    end
  end

  # wsrec is unreachable, or its admin API rejected a request.
  class AdminError < StandardError; end

  # A miss or an unsent write.
  class Failure < StandardError
    # Returns a failure that RSpec reports at the first line of the group or example with `metadata`.
    def self.at(metadata, message)
      location = "#{metadata[:absolute_file_path]}:#{metadata[:line_number]}"
      new(message).tap { |failure| failure.set_backtrace([location]) }
    end
  end

  # These hooks wrap RSpec's methods, because a hook that is added with `RSpec.configure` can't enclose all of the
  # user's, and would be lost on `RSpec.reset`.
  module SuiteHooks
    def with_suite_hooks(&block)
      session = Wsrec.naming_session
      return super unless session && !session.active? && !dry_run?

      session.run_suite { super(&block) }
    end
  end

  module GroupHooks
    # The body of a top-level group runs in the cassette of its file.
    def subclass(*, &body)
      session = body && equal?(RSpec::Core::ExampleGroup) && Wsrec.naming_session
      return super unless session && !session.active?

      # A helper in another file may define the group on behalf of a spec file.
      file = caller_locations.map(&:path).grep(/_spec\.rb\z/).first || body.source_location.first
      session.define_group(file) { super }
    end

    def run_before_context_hooks(*)
      session = Wsrec.naming_session
      cassette = session && session.find_cassette(self)
      return super unless cassette

      session.start_attempt(cassette)
      session.activate_cassette(cassette)
      @wsrec_has_passed = false
      begin
        super
        @wsrec_has_passed = true
      ensure
        message = session.collect_misses(cassette)
        raise Failure.at(metadata, message) if message
      end
    end

    def run_after_context_hooks(*)
      session = Wsrec.naming_session
      cassette = session && session.find_cassette(self)
      return super unless cassette

      begin
        super
      ensure
        session.deactivate_cassette
        Wsrec.report_error(session.finish_attempt(cassette, @wsrec_has_passed, true), "an `after(:context)` hook")
      end
    end
  end

  module ExampleHooks
    private

    def with_around_and_singleton_context_hooks(&block)
      session = Wsrec.naming_session
      @wsrec_cassette = session && session.find_cassette(self)
      return super unless @wsrec_cassette

      @wsrec_has_attempt = has_completed = false
      session.start_attempt(@wsrec_cassette)
      begin
        session.with_cassette(@wsrec_cassette) { super(&block) }
        has_completed = true
      ensure
        has_passed = has_completed && exception.nil? && !skipped?
        message = session.finish_attempt(@wsrec_cassette, has_passed, pending?)
        add_wsrec_failure(Failure.at(metadata, message)) if message
      end
    end

    def add_wsrec_failure(failure)
      return set_exception(failure) unless pending?

      # `set_exception` would count it as the failure that a pending example expects.
      @exception = failure
    end

    # An `around` hook that retries the example, as rspec-retry's does, starts a new attempt.
    def run_before_example
      if @wsrec_cassette && @wsrec_has_attempt
        Wsrec.session.finish_attempt(@wsrec_cassette, false, false)
        Wsrec.session.start_attempt(@wsrec_cassette)
      end
      @wsrec_has_attempt = true
      super
    end
  end

  install_hooks
end
