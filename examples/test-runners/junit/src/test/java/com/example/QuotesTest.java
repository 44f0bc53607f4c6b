package com.example;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.URI;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(Wsrec.class)
class QuotesTest {
  static int getStatus(String url) throws IOException {
    return ((HttpURLConnection) URI.create(url).toURL().openConnection()).getResponseCode();
  }

  @Test
  void hasKnownSymbol(Wsrec.Cassette cassette) throws IOException {
    assertEquals(200, getStatus(cassette.getUrl() + "/quotes/IBM"));
  }

  @Test
  void hasNoUnknownSymbol(Wsrec.Cassette cassette) throws IOException {
    assertEquals(404, getStatus(cassette.getUrl() + "/quotes/NONE"));
  }
}
