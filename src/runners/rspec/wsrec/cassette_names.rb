# frozen_string_literal: true

require "digest/sha2"
require "pathname"

module Wsrec
  # Names the cassettes of groups and examples. A name depends on the source alone, not on the order or the filters.
  class CassetteNames
    MAX_TITLE_LENGTH = 120

    def self.join(*segments)
      segments.join(" > ")
    end

    def initialize(root_cassette)
      @root_cassette = root_cassette
      @rspec_root = Pathname.new(RSpec::Core::RubyProject.root).expand_path
      @file_cassettes = {}.compare_by_identity
      @cassettes = {}.compare_by_identity
      @source_lines = {}
    end

    def get_file_cassette(file)
      path = Pathname.new(file).expand_path
      project_root = path.dirname.ascend.find { |directory| (directory + "wsrec.yaml").exist? } || @rspec_root
      self.class.join(@root_cassette, to_name_segment(path.relative_path_from(project_root).to_s))
    end

    def add_group(group, file_cassette)
      @file_cassettes[group] = file_cassette
    end

    def find_cassette(node)
      file_cassette = @file_cassettes[node]
      if file_cassette && !@cassettes.key?(node)
        assign_cassettes(@file_cassettes.select { |_, cassette| cassette == file_cassette }.keys, file_cassette)
      end
      @cassettes[node]
    end

    private

    # Names `siblings`, which are in source order, and their descendants. A duplicate is numbered, as in `title (2)`.
    def assign_cassettes(siblings, parent_cassette)
      segments = siblings.map { |node| to_name_segment(get_title(node.metadata)) }
      counts = Hash.new(0)
      siblings.zip(segments) do |node, segment|
        count = counts[segment] + 1
        count += 1 while count > 1 && segments.include?("#{segment} (#{count})")
        counts[segment] = count
        @cassettes[node] = self.class.join(parent_cassette, count == 1 ? segment : "#{segment} (#{count})")
        assign_cassettes(list_children(node), @cassettes[node]) if node.is_a?(Class)
      end
    end

    def list_children(group)
      (group.examples + group.children).sort_by { |child| child.metadata[:scoped_id][/\d+\z/].to_i }
    end

    # The first source line stands for a missing description. Unlike a number, it survives the insertion of an example.
    def get_title(metadata)
      description = to_utf8(metadata[:description].to_s)
      # The address in `#<Order:0x00007f…>` changes in every run.
      return description.gsub(/:0x\h{8,}/, "") unless description.empty?

      file, line_number = metadata[:block] && metadata[:block].source_location
      return "example" unless file && File.file?(file)

      to_utf8((@source_lines[file] ||= File.binread(file).lines)[line_number - 1].to_s).strip
    end

    def to_utf8(text)
      text.dup.force_encoding(Encoding::UTF_8).scrub
    end

    # A title that is sanitized or truncated gets a hash suffix to stay unique.
    def to_name_segment(text)
      title = to_utf8(text)
      truncated_title = " #{title} ".gsub(/\p{Cc}/, " ").gsub(/(?<= )>(?= )/, "›").strip[0, MAX_TITLE_LENGTH]
      return title if truncated_title == title && !title.empty?

      "#{truncated_title} ##{Digest::SHA256.hexdigest(title)[0, 8]}".strip
    end
  end
end
