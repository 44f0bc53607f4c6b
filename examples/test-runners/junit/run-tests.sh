# Stands in for "mvn test", with Debian's junit5 package. In this directory:
#   npx wsrec init --runner junit
#   npx wsrec serve -- sh run-tests.sh
set -e
class_path=classes
for name in junit-jupiter-api junit-jupiter-engine junit-platform-commons junit-platform-console junit-platform-engine \
  junit-platform-launcher junit-platform-reporting apiguardian-api opentest4j opentest4j-reporting-events picocli; do
  class_path="$class_path:/usr/share/java/$name.jar"
done
javac -J-XX:TieredStopAtLevel=1 -nowarn -cp "$class_path" -d classes $(find src -name '*.java')
java -XX:TieredStopAtLevel=1 -cp "$class_path" org.junit.platform.console.ConsoleLauncher --scan-class-path \
  --disable-banner --disable-ansi-colors --fail-if-no-tests --config junit.jupiter.execution.parallel.enabled=true \
  --config junit.jupiter.execution.parallel.mode.default=concurrent "$@"
