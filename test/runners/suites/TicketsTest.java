package com.example.shop;

import java.io.IOException;
import java.io.InputStream;
import java.net.HttpURLConnection;
import java.net.URI;
import java.nio.file.*;
import org.junit.jupiter.api.*;
import org.junit.jupiter.api.extension.ExtendWith;

/** A JUnit suite that logs each response. DROP_WRITE omits POST /ship, and SYMBOL changes a request. */
@ExtendWith(Wsrec.class)
class TicketsTest {
  static String sendRequest(Wsrec.Cassette cassette, String method, String path) throws IOException {
    var connection = (HttpURLConnection) URI.create(cassette.getUrl() + path).toURL().openConnection();
    connection.setRequestMethod(method);
    InputStream body = connection.getResponseCode() < 400 ? connection.getInputStream() : connection.getErrorStream();
    return new String(body.readAllBytes());
  }

  static void logTicket(Wsrec.Cassette cassette, String name) throws IOException {
    String line = name + "=" + sendRequest(cassette, "POST", "/ticket") + "\n";
    Files.writeString(Path.of(System.getenv("VALUE_LOG")), line, StandardOpenOption.APPEND);
  }

  @BeforeAll
  static void logClassTicket(Wsrec.Cassette cassette) throws IOException {
    logTicket(cassette, "class");
  }

  @Nested
  class Inner {
    @RepeatedTest(2)
    void repeats(Wsrec.Cassette cassette, RepetitionInfo repetition) throws IOException {
      logTicket(cassette, "repetition " + repetition.getCurrentRepetition());
    }
  }

  @Test
  void ships(Wsrec.Cassette cassette) throws IOException {
    sendRequest(cassette, "POST", "/pay");
    if (System.getenv("DROP_WRITE") == null) sendRequest(cassette, "POST", "/ship");
  }

  @Test
  void swallowsMiss(Wsrec.Cassette cassette) throws IOException {
    sendRequest(cassette, "GET", "/quote?symbol=" + System.getenv("SYMBOL"));
  }
}
