import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Kafka's console producer has no transactions. This sends one for each line: commit|abort, key, value. */
public class Transactions {
  public static void main(String[] args) throws Exception {
    String servers = args[0], topic = args[1];
    Map<String, Object> options = Map.of("bootstrap.servers", servers, "transactional.id", topic + "-java");
    try (var producer = new KafkaProducer<>(options, new StringSerializer(), new StringSerializer())) {
      producer.initTransactions();
      for (String line : new BufferedReader(new InputStreamReader(System.in)).lines().toList()) {
        String[] fields = line.split("\t");
        producer.beginTransaction();
        producer.send(new ProducerRecord<>(topic, fields[1], fields[2])).get();
        if (fields[0].equals("commit")) {
          producer.commitTransaction();
        } else {
          producer.abortTransaction();
        }
      }
    }
  }
}
