package wsrec;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.StringReader;
import java.lang.reflect.Method;
import java.net.HttpURLConnection;
import java.net.Proxy;
import java.net.URI;
import java.net.URLEncoder;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.Properties;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.junit.jupiter.api.extension.*;

/**
 * Gives each test its own wsrec cassette. Annotate a class with {@code @ExtendWith(Wsrec.class)}, and declare a
 * {@link Cassette} parameter in a test or a lifecycle method. A request that matches no recording fails the test, and
 * so does a recorded write that the test does not send.
 */
public final class Wsrec
    implements BeforeAllCallback, BeforeEachCallback, AfterEachCallback, AfterAllCallback, ParameterResolver {
  private static final String SERVER_URL = System.getenv("WSREC_URL");
  /** A bracket, or a string with the key "message" if it has that. */
  private static final Pattern JSON_TOKEN = Pattern.compile("[\\[\\]{}]|(\"message\":)?\"((?:[^\"\\\\]++|\\\\.)*+)\"");

  /** The cassette of a test, or of its class in a {@code @BeforeAll} or {@code @AfterAll} method. */
  public static final class Cassette {
    public static final String HEADER_NAME = "x-wsrec-cassette";
    private final String encodedName;

    private Cassette(ExtensionContext context) {
      encodedName = URLEncoder.encode(getCassetteName(context), UTF_8).replace("+", "%20");
    }

    /** Returns the base URL to use in place of the service's. */
    public String getUrl() {
      return SERVER_URL + "/__wsrec/c/" + encodedName;
    }

    /** Returns the value of {@link #HEADER_NAME}, for a request that doesn't use {@link #getUrl}. */
    public String getHeaderValue() {
      return encodedName;
    }
  }

  @Override
  public void beforeAll(ExtensionContext context) throws IOException {
    callAdminApi("/reset", context, "{}");
  }

  @Override
  public void beforeEach(ExtensionContext context) throws IOException {
    callAdminApi("/reset", context, "{}");
  }

  @Override
  public void afterEach(ExtensionContext context) throws IOException {
    finishCassette(context, false);
  }

  @Override
  public void afterAll(ExtensionContext context) throws IOException {
    finishCassette(context, true);
  }

  @Override
  public boolean supportsParameter(ParameterContext parameter, ExtensionContext context) {
    return parameter.getParameter().getType() == Cassette.class;
  }

  @Override
  public Cassette resolveParameter(ParameterContext parameter, ExtensionContext context) {
    if (parameter.getDeclaringExecutable() instanceof Method) return new Cassette(context);
    throw new ParameterResolutionException("A constructor has no cassette. Declare it in a @BeforeEach method.");
  }

  /** Returns a name such as {@code junit > com.example.OrdersTest > Refunds > rejects(int) > #2}. */
  private static String getCassetteName(ExtensionContext context) {
    ExtensionContext parent = context.getParent().orElse(null);
    if (parent == null) return "junit";
    String id = context.getUniqueId();
    String segment = id.substring(id.lastIndexOf(':') + 1, id.length() - 1);
    if (context.getTestMethod().isPresent() && !segment.startsWith("#")) {
      Method method = context.getRequiredTestMethod();
      segment = Arrays.stream(method.getParameterTypes())
          .filter(type -> type != Cassette.class)
          .map(Class::getSimpleName)
          .collect(Collectors.joining(", ", method.getName() + "(", ")"));
    }
    return getCassetteName(parent) + " > " + segment;
  }

  private static void finishCassette(ExtensionContext context, boolean isPartial) throws IOException {
    boolean hasPassed = context.getExecutionException().isEmpty();
    String report = callAdminApi("/finish", context, "{\"passed\":" + hasPassed + ",\"partial\":" + isPartial + "}");
    // A changed write is both a miss and unsent, and the report of the miss shows the difference.
    Set<String> messages = findMessages(report, 3);
    if (messages.isEmpty()) messages = findMessages(report, 1);
    if (!messages.isEmpty()) throw new AssertionError("wsrec: " + String.join("\n\n", messages));
  }

  /** Returns the "message" strings at one depth of {@code json}: 1 for the unsent writes, and 3 for the misses. */
  private static Set<String> findMessages(String json, int expectedDepth) throws IOException {
    Set<String> messages = new LinkedHashSet<>();
    int depth = 0;
    for (Matcher token = JSON_TOKEN.matcher(json); token.find(); ) {
      if (token.group(2) == null) {
        depth += "[{".contains(token.group()) ? 1 : -1;
      } else if (token.group(1) != null && depth == expectedDepth) {
        // A properties file has JSON's escape sequences.
        Properties properties = new Properties();
        properties.load(new StringReader("message=" + token.group(2)));
        messages.add(properties.getProperty("message"));
      }
    }
    return messages;
  }

  private static String callAdminApi(String route, ExtensionContext context, String body) throws IOException {
    if (SERVER_URL == null) {
      throw new IllegalStateException("WSREC_URL is not set. Run the tests with \"wsrec serve -- COMMAND\".");
    }
    URI uri = URI.create(SERVER_URL + "/__wsrec" + route);
    HttpURLConnection connection = (HttpURLConnection) uri.toURL().openConnection(Proxy.NO_PROXY);
    connection.setRequestProperty(Cassette.HEADER_NAME, new Cassette(context).getHeaderValue());
    String token = System.getenv("WSREC_ADMIN_TOKEN");
    if (token != null) connection.setRequestProperty("Authorization", "Bearer " + token);
    connection.setDoOutput(true);
    try (OutputStream output = connection.getOutputStream()) {
      output.write(body.getBytes(UTF_8));
    }
    try (InputStream input = connection.getInputStream()) {
      return new String(input.readAllBytes(), UTF_8);
    }
  }
}
