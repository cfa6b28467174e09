import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Scanner;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.locks.LockSupport;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.LongDeserializer;
import org.apache.kafka.common.serialization.LongSerializer;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Runs Kafka's performance tools in one JVM, so that they are compiled before they are timed.
 *
 * <p>Each line of standard input is a run, as JSON: the command lines of {@code tools}, which start
 * together, and perhaps a {@code probe}. Each line of standard output has a run's {@code seconds},
 * the tools' {@code output}, and the probe's {@code latencies} in nanoseconds. The probe is ours
 * because the tools give latencies only in whole milliseconds.
 */
public final class Load {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final ExecutorService THREADS = Executors.newCachedThreadPool();
  private static final long PROBE_INTERVAL_NANOS = 2_000_000;

  private Load() {}

  /** Serves runs until standard input ends. */
  public static void main(String[] arguments) throws Exception {
    PrintStream results = System.out;
    var output = new ByteArrayOutputStream();
    System.setOut(new PrintStream(output, true));
    try (var lines = new Scanner(System.in)) {
      while (lines.hasNextLine()) {
        JsonNode run = JSON.readTree(lines.nextLine());
        output.reset();
        long start = System.nanoTime();
        var tools = new ArrayList<Future<?>>();
        run.get("tools").forEach(line -> tools.add(startTool(line.asText())));
        List<Long> latencies = run.has("probe") ? probe(run.get("probe")) : List.of();
        for (Future<?> tool : tools) {
          tool.get();
        }
        double seconds = (System.nanoTime() - start) / 1e9;
        var result =
            Map.of("seconds", seconds, "output", output.toString(), "latencies", latencies);
        results.println(JSON.writeValueAsString(result));
      }
    } finally {
      THREADS.shutdownNow();
    }
  }

  private static Future<?> startTool(String line) {
    String[] words = line.split(" ", 2);
    return THREADS.submit(
        () ->
            Class.forName("org.apache.kafka.tools." + words[0])
                .getMethod("main", String[].class)
                .invoke(null, (Object) words[1].split(" ")));
  }

  /** Sends events at a fixed rate, and times each from its producer to its consumer. */
  private static List<Long> probe(JsonNode probe) throws Exception {
    Map<String, Object> settings =
        Map.of(
            "bootstrap.servers", probe.get("bootstrap").asText(),
            "linger.ms", 0,
            "auto.offset.reset", "earliest",
            "enable.metrics.push", false);
    String topic = probe.get("topic").asText();
    String event = probe.get("event").asText();
    int count = probe.get("count").asInt();
    var latencies = new ArrayList<Long>();
    try (var producer =
            new KafkaProducer<>(settings, new LongSerializer(), new StringSerializer());
        var consumer =
            new KafkaConsumer<>(settings, new LongDeserializer(), new StringDeserializer())) {
      consumer.assign(List.of(new TopicPartition(topic, 0)));
      Future<?> sender =
          THREADS.submit(
              () -> {
                long start = System.nanoTime();
                for (int sent = 0; sent < count; sent++) {
                  LockSupport.parkNanos(start + sent * PROBE_INTERVAL_NANOS - System.nanoTime());
                  producer.send(new ProducerRecord<>(topic, System.nanoTime(), event));
                }
              });
      while (latencies.size() < count) {
        var records = consumer.poll(Duration.ofSeconds(30));
        if (records.isEmpty()) {
          throw new IllegalStateException("the probe's events do not arrive");
        }
        long now = System.nanoTime();
        records.forEach(record -> latencies.add(now - record.key()));
      }
      sender.get();
    }
    return latencies;
  }
}
